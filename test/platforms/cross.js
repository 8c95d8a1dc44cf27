// Compiles the addon for macOS, with warnings as errors. Nothing is linked or run.
const { step } = require('../../scripts/lib/project');
const { zigCompile } = require('./compiler');

step('macOS arm64', () => zigCompile('aarch64-macos.11.0', 'darwin', ['-c']));
