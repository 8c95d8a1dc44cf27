// Most of an update of a large file goes on parsing it and learning its layout. So the last one is
// kept for a moment, and is used again if the file still has exactly the bytes that it was saved as.
import { clearTimeout, setTimeout } from '../base/timers';
import type { JsonDocument } from '../json';
import { json } from './json';

const MIN_BYTES = 64 * 1024;
const KEEP_MS = 1000;

let recent: { path: string; document: JsonDocument; timer: NodeJS.Timeout } | undefined;

function forget(): void {
  clearTimeout(recent?.timer);
  recent = undefined;
}

export function openDocument(bytes: Buffer, path: string): JsonDocument {
  const kept = recent?.path === path ? recent.document : undefined;
  // A document serves one batch at a time.
  if (kept) forget();
  return kept?.wasSavedAs(bytes) ? kept : new (json().JsonDocument)(bytes, path);
}

export function keepDocument(document: JsonDocument, path: string): void {
  if (document.size < MIN_BYTES || !document.isReusable) return;
  forget();
  recent = { path, document, timer: setTimeout(forget, KEEP_MS).unref() };
}
