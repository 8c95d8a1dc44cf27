// Private copies of the project, so that scripts running side by side share no build output.
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { npm, root } = require('./tools');

const GENERATED = /^(\.git|\.cache|build|dist|prebuilds\/[^/.]+|(.*\/)?node_modules|.*\.tgz)$/;

const folders = [];

/** Makes a folder outside the checkout, which goes when the script ends. */
function temporaryFolder() {
  const folder = fs.realpathSync.native(fs.mkdtempSync(path.join(os.tmpdir(), 'fs-mutex-')));
  const clearUp = () =>
    folders.forEach((made) => fs.rmSync(made, { recursive: true, force: true }));
  if (folders.push(folder) === 1) process.once('exit', clearUp);
  return folder;
}

/** Returns the checkout's node_modules, which a fresh clone gets first. */
function dependencies() {
  const folder = path.join(root, 'node_modules');
  if (!fs.existsSync(folder)) {
    // Under `npm pack --dry-run`, npm would hand that option down and install nothing.
    const flags = ['--ignore-scripts', '--include=dev', '--no-audit', '--no-dry-run'];
    npm(['ci', ...flags], { cwd: root, stdio: 'pipe' });
  }
  return folder;
}

/** Copies what a fresh clone would have, with the changes that are not committed yet. */
function copySources() {
  const copy = temporaryFolder();
  const filter = (file) => !GENERATED.test(path.relative(root, file).replaceAll(path.sep, '/'));
  fs.cpSync(root, copy, { recursive: true, filter });
  return copy;
}

/** Copies the sources, and lends the copy the checkout's dependencies. */
function copyProject() {
  const copy = copySources();
  fs.symlinkSync(dependencies(), path.join(copy, 'node_modules'), 'junction');
  return copy;
}

/** Does one part of a script, and says how long it took. */
function step(title, action) {
  const started = performance.now();
  const result = action();
  console.error(`ok: ${title} (${((performance.now() - started) / 1000).toFixed(1)} s)`);
  return result;
}

module.exports = { copyProject, copySources, dependencies, step, temporaryFolder };
