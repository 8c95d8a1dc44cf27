// Node's permission model does not watch addons, so its rules are applied before the addon opens a file.
import { Flag } from '../../types/addon';

/** Undefined unless the model is on. */
const model = process.permission as NodeJS.ProcessPermission | undefined;

export const mayRead = (path: string): boolean => model?.has('fs.read', path) ?? true;

/** An error in the shape of the model's own. `allow` is what the flag has to cover. */
export function deniedError(access: 'read' | 'write', resource: string, allow: string): Error {
  const message = `Node's permission model forbids a lock to ${access} ${resource}; pass --allow-fs-${access} for ${allow}`;
  const permission = access === 'read' ? 'FileSystemRead' : 'FileSystemWrite';
  return Object.assign(new Error(message), { code: 'ERR_ACCESS_DENIED', permission, resource });
}

/** The flags of a request for this path, less what a shared lock can do without. */
export function permittedFlags(path: string, flags: number): number {
  if (!model) return flags;
  if (!mayRead(path)) throw deniedError('read', path, 'its folder');
  if (model.has('fs.write', path)) return flags;
  if (flags & Flag.Exclusive) throw deniedError('write', path, 'its folder');
  return (flags & ~(Flag.Create | Flag.Remove)) | Flag.ReadOnly;
}
