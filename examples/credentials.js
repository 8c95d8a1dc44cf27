// A token that one process refreshes for all, and replaces if it is damaged: node credentials.js FILE
const { randomUUID } = require('node:crypto');
const { readJson, updateJson } = require('fs-mutex');

const MARGIN_MS = 60_000;
// A file that is missing, or is not JSON, counts as no credentials.
const OPTIONS = { initial: null, onBadData: () => null, mode: 0o600, mkdir: true };

const isValid = (saved) => typeof saved?.token === 'string' && Number.isFinite(saved.expires);
const isFresh = (saved) => isValid(saved) && saved.expires > Date.now() + MARGIN_MS;

/** `refresh(old)` returns new credentials. `old` is undefined if it has to sign in again. */
async function getToken(file, refresh) {
  const seen = await readJson(file, OPTIONS);
  if (isFresh(seen)) return seen.token;

  async function refreshIfStale(saved) {
    // Another process may have refreshed them while this one waited for the lock.
    if (isFresh(saved)) return saved;
    const issued = await refresh(isValid(saved) ? saved : undefined);
    if (!isValid(issued)) throw new Error('the reply has no token or no time of expiry');
    return issued;
  }
  return (await updateJson(file, refreshIfStale, OPTIONS)).token;
}

if (require.main === module) {
  const issue = () => ({ token: randomUUID(), expires: Date.now() + 3_600_000 });
  getToken(process.argv[2] ?? 'credentials.json', issue).then(console.log);
}

module.exports = { getToken };
