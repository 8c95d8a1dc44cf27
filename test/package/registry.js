// A registry on the loopback address that serves a few tarballs, and takes none. With it, package
// managers can be tried on the very line that a user writes, although nothing has been published.
const { createHash } = require('node:crypto');
const { once } = require('node:events');
const fs = require('node:fs');
const { createServer } = require('node:http');
const { isMainThread, parentPort, Worker, workerData } = require('node:worker_threads');
const { run } = require('../../scripts/lib/tools');

/** Some managers pass over a version that is only days old. */
const PUBLISHED = '2020-01-01T00:00:00.000Z';

async function serve(tarballs) {
  const answers = new Map();
  const server = createServer(({ method, url }, response) => {
    const answer = method === 'GET' ? answers.get(url) : undefined;
    response.writeHead(answer ? 200 : 404).end(answer ?? '{}');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const origin = `http://127.0.0.1:${server.address().port}`;
  for (const tarball of tarballs) {
    const manifest = JSON.parse(
      run('tar', ['-xzOf', tarball, 'package/package.json'], { stdio: 'pipe' }),
    );
    const { name, version } = manifest;
    const [file, bytes] = [`/${name}/-/${name}-${version}.tgz`, fs.readFileSync(tarball)];
    const integrity = `sha512-${createHash('sha512').update(bytes).digest('base64')}`;
    const shasum = createHash('sha1').update(bytes).digest('hex');
    const versions = {
      [version]: { ...manifest, dist: { tarball: origin + file, integrity, shasum } },
    };
    const about = {
      name,
      versions,
      'dist-tags': { latest: version },
      time: { [version]: PUBLISHED },
    };
    answers.set(file, bytes).set(`/${name}`, JSON.stringify(about));
  }
  parentPort.postMessage(origin);
}

/** Resolves with its URL. It has a thread of its own, because the checks block theirs. */
async function startRegistry(tarballs) {
  const worker = new Worker(__filename, { workerData: tarballs });
  const [origin] = await once(worker, 'message');
  worker.unref();
  return origin;
}

if (isMainThread) module.exports = { startRegistry };
else serve(workerData);
