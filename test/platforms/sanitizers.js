// Runs the tests that reach into the addon on builds of it with sanitizers, which are preloaded
// into an ordinary Node. Linux only.
const fs = require('node:fs');
const path = require('node:path');
const { flags, sources } = require('./compiler');
const { step, temporaryFolder } = require('../../scripts/lib/project');
const { copyCompiledProject, jest } = require('../support/project');
const { run } = require('../../scripts/lib/tools');

const project = copyCompiledProject();
const output = path.join(project, 'build/Release');
fs.mkdirSync(output, { recursive: true });

/** Reports go to files, so that a child's is not missed. */
function sanitize(sanitizers, runtime, options, suites) {
  const build = [
    '-O1',
    '-g1',
    '-fPIC',
    '-shared',
    `-fsanitize=${sanitizers}`,
    '-o',
    'fs_mutex.node',
  ];
  run('g++', [...flags(), ...build, ...sources('linux')], { cwd: output });
  const reports = temporaryFolder();
  fs.chmodSync(reports, 0o777);
  const all = `${options} log_path=${reports}/report`;
  const env = {
    LD_PRELOAD: run('g++', [`-print-file-name=${runtime}`], { stdio: 'pipe' }).trim(),
    ASAN_OPTIONS: all,
    UBSAN_OPTIONS: `halt_on_error=1 log_path=${reports}/report`,
    TSAN_OPTIONS: all,
  };
  // The fair gate is made of the same native calls as a plain lock.
  const args = [
    '--testNamePattern=^(?!fair )',
    '--verbose=false',
    ...suites.map((name) => `/${name}.test`),
  ];
  try {
    jest(project, args, { env, timeout: 600_000 });
  } finally {
    for (const name of fs.readdirSync(reports)) run('cat', [path.join(reports, name)]);
  }
  if (fs.readdirSync(reports).length > 0) throw new Error(`${sanitizers} found faults`);
}

step('AddressSanitizer and UBSan', () => {
  const suites = ['blocking', 'converting', 'exclusion', 'holders', 'io', 'model', 'waiting'];
  // Node does not free everything at exit. The tests count descriptors and threads themselves.
  sanitize('address,undefined', 'libasan.so', 'detect_leaks=0', suites);
});

step('ThreadSanitizer', () => {
  // Node itself is not instrumented, so its own synchronisation cannot be seen.
  const options = 'ignore_noninstrumented_modules=1 report_signal_unsafe=0';
  sanitize('thread', 'libtsan.so', options, ['waiting']);
});
