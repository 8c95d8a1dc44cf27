// What a release's tests know of its insides, which are no part of the promise.
//
// `files` and `tests` are left out. `modules` are files of dist/ that a test copies or imports
// without needing them otherwise; an empty one stands in for any that today's build lacks.
module.exports = {
  bb7d0ca: { files: ['takeover'], tests: [], modules: [] },
  cbfb972: {
    files: ['constants', 'json-properties', 'other-systems', 'takeover'],
    tests: [
      / is a bigint only if a number would have other digits$/,
      / is no record of a log$/,
      /^the scanner is loaded only for a file that needs it$/,
      // These pretend to be on NFS by replacing fs.statfs, which the drop-in no longer asks.
      /^a holder whose loop was blocked past stale goes on, /,
      /^another machine's note is not believed$/,
    ],
    modules: ['dist/json/index.js', 'dist/jsonc-scanner.js'],
  },
};
