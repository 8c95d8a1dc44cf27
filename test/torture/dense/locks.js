// The locks of the dense profile, all in use at once. `weight` is how often one is chosen: the
// kinds that create and delete files cost many times as much as the rest.
const LOCKS = [
  { name: 'flock', weight: 300, options: {} },
  { name: 'fcntl', weight: 170, options: { backend: 'fcntl' } },
  { name: 'range', weight: 120, options: { backend: 'fcntl', range: { start: 8, length: 8 } } },
  { name: 'flock-descriptor', weight: 200, options: {}, descriptor: true },
  { name: 'fcntl-descriptor', weight: 180, options: { backend: 'fcntl' }, descriptor: true },
  { name: 'fair', weight: 20, options: { fair: true } },
  { name: 'remove', weight: 9, options: { remove: true } },
  { name: 'soft', weight: 1, options: { backend: 'soft' } },
];

module.exports = { LOCKS };
