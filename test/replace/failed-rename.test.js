// Some clients of file servers delete the target of a rename, and only then fail.
const fs = require('node:fs');
const path = require('node:path');
const { updateJson } = require('../..');
const s = require('../support');

async function writeWithFailingRename({ fs, withLock, updateJson }, file, how, backend, deletes) {
  const fail = (_, to) => {
    if (deletes && to === file) fs.unlinkSync(to);
    return Object.assign(new Error('refused'), { code: 'EACCES', syscall: 'rename' });
  };
  fs.rename = (from, to, done) => done(fail(from, to));
  fs.renameSync = (from, to) => {
    throw fail(from, to);
  };
  const writing =
    how === 'replace'
      ? withLock(file, (hold) => hold.replace('[1,2]'), { backend })
      : updateJson(file, (list) => [...list, 2], { backend });
  return writing.catch(({ code, message }) => ({ code, message }));
}

const others = (file) => s.siblings(file).filter((name) => !/^data(\.lock)?$/.test(name));

describe.each(s.BACKENDS)('%s', (backend) => {
  const each = s.unix('rename through node:fs').each(['updateJson', 'replace']);

  each('%s keeps the new content if a failed rename has deleted the file', async (how) => {
    const file = s.tempFile('[1]');
    const error = await s.inProcess().run(writeWithFailingRename, file, how, backend, true);
    const name = others(file).find((other) => other.startsWith('data.kept-'));
    const kept = path.join(path.dirname(file), name);
    expect(error).toEqual({ code: 'ELOST', message: expect.stringContaining(kept) });

    await updateJson(file, () => ['next'], { backend, initial: [] });
    expect(JSON.parse(fs.readFileSync(kept, 'utf8'))).toEqual([1, 2]);
  });

  each('%s leaves nothing behind if a failed rename has spared the file', async (how) => {
    const file = s.tempFile('[1]');
    const error = await s.inProcess().run(writeWithFailingRename, file, how, backend, false);
    expect([error.code, s.text(file), others(file)]).toEqual(['EACCES', '[1]', []]);
  });
});
