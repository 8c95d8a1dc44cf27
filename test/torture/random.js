/** Numbers from 0 up to 1, from a 32-bit seed other than 0. */
function xorshift(state) {
  const random = () => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) / 2 ** 32;
  };
  random.pick = (choices) => choices[Math.floor(random() * choices.length)];
  return random;
}

/** The same from any seed, by the first 32 bits of its hash. */
function randomSource(...seed) {
  const hash = require('node:crypto').createHash('sha256').update(seed.join());
  return xorshift(hash.digest().readInt32LE() || 1);
}

module.exports = { randomSource, xorshift };
