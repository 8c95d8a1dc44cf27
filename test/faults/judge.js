// Says whether the file's content agrees with what the calls reported.

const normal = (kind, content) => (content && kind.normal ? kind.normal(content) : content);
const brief = (content) => JSON.stringify(content?.slice(0, 60));

/** Whether the content is what the calls with these words make of `before`. */
function isResult(kind, content, before, words) {
  const expected = words.reduce(kind.after, before);
  // A call that writes in place creates a missing file in order to lock it.
  const created = expected === undefined && content === '' && (kind.appends || kind.tears);
  return created || normal(kind, content) === normal(kind, expected);
}

/** Returns the fault in what a kill has left, if there is one. */
function judgeKill(kind, content, words) {
  if (kind.tears) return undefined;
  const starts = [...words, ''].map((_, count) => words.slice(0, count));
  if (starts.some((done) => isResult(kind, content, kind.before, done))) return undefined;
  return ['torn', brief(content)];
}

/** Returns the fault in what the failure of `call` has led to, if there is one. */
function judgeFailure(kind, content, outcomes, call, code) {
  const wordsOf = (some) => some.map(({ word }) => word);
  const resolved = outcomes.filter(({ error }) => !error);
  const error = outcomes.find(({ error }) => error)?.error;
  if (!error && /^f(data)?sync/.test(call.name)) return ['resolved but not flushed', ''];
  if (error && !error.codes.includes(code)) return ['cause hidden', error.message];
  if (isResult(kind, content, kind.before, wordsOf(resolved))) return undefined;
  if (!error) return ['resolved but not written', brief(content)];
  if (kind.tears) return undefined;
  return ['rejected but changed', `${brief(content)} after ${error.message}`];
}

module.exports = { isResult, judgeFailure, judgeKill };
