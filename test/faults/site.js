// The folder in which a trial takes place, and what can be seen there.
const fs = require('node:fs');
const path = require('node:path');
const { temporaryFolder } = require('../../scripts/lib/project');
const { run } = require('../../scripts/lib/tools');

const [OWNER, GROUP, FRIEND, STRANGER] = [61001, 61002, 61003, 61004];

const base = temporaryFolder();
fs.chmodSync(base, 0o755);

function canRead(uid, gid, file) {
  process.setegid(gid);
  process.seteuid(uid);
  try {
    fs.closeSync(fs.openSync(file));
    return true;
  } catch (error) {
    if (error.code !== 'EACCES') throw error;
    return false;
  } finally {
    process.seteuid(0);
    process.setegid(0);
  }
}

class Site {
  folder = fs.mkdtempSync(path.join(base, 'trial-'));
  file = path.join(this.folder, 'data');

  constructor(kind) {
    this.kind = kind;
    fs.chmodSync(this.folder, 0o755);
    // A new file in this folder would let the stranger in.
    if (kind.restricted) run('setfacl', ['--default', '--modify', `u:${STRANGER}:rw`, this.folder]);
  }

  reset() {
    const { file, kind } = this;
    for (const name of this.names()) fs.rmSync(path.join(this.folder, name), { recursive: true });
    if (kind.before !== undefined) fs.writeFileSync(file, kind.before, { mode: 0o640 });
    for (const [name, content] of Object.entries(kind.leftovers ?? {}))
      fs.writeFileSync(path.join(this.folder, name), content);
    if (!kind.restricted) return;
    fs.chownSync(file, OWNER, GROUP);
    run('setfacl', ['--set', `u::rw,u:${FRIEND}:rw,g::-,o::-`, file]);
    run('setfattr', ['--name=user.origin', '--value=test', file]);
  }

  names() {
    return fs.readdirSync(this.folder).sort();
  }

  content() {
    return fs.existsSync(this.file) ? fs.readFileSync(this.file, 'utf8') : undefined;
  }

  /** All that a write must not change. */
  attributes() {
    if (this.kind.before === undefined || !fs.existsSync(this.file)) return '';
    const { mode, uid, gid } = fs.statSync(this.file);
    const dump = ['--dump', '--match=-', '--absolute-names', this.file];
    const extended = this.kind.restricted ? run('getfattr', dump, { stdio: 'pipe' }) : '';
    return `${mode.toString(8)} ${uid}:${gid} ${extended}`;
  }

  /** The files that somebody can open who could not open the original. Lock files hold no data. */
  exposed() {
    if (!this.kind.restricted) return [];
    return this.names().filter((name) => {
      const file = path.join(this.folder, name);
      const isOpen = canRead(STRANGER, STRANGER, file) || canRead(STRANGER + 1, GROUP, file);
      return isOpen && !name.endsWith('.lock');
    });
  }

  /**
   * A soft lock's folder with no record in it may be proper-lockfile's, so only its age frees it.
   * This saves the ten seconds.
   */
  ageEmptyLock() {
    const lock = `${this.file}.lock`;
    const isFolder = fs.statSync(lock, { throwIfNoEntry: false })?.isDirectory();
    if (isFolder && fs.readdirSync(lock).length === 0) fs.utimesSync(lock, 1e9, 1e9);
  }

  remove() {
    fs.rmSync(this.folder, { recursive: true });
  }
}

module.exports = { Site };
