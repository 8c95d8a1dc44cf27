const js = require('@eslint/js');
const { defineConfig } = require('eslint/config');
const globals = require('globals');
const typescript = require('typescript-eslint');

module.exports = defineConfig(
  { ignores: ['build', 'dist', '.cache', '**/node_modules'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['**/*.js'], languageOptions: { sourceType: 'commonjs' } },
  { files: ['test/**'], languageOptions: { globals: globals.jest } },
  {
    files: ['lib/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      // An abort's reason and a callback's error are passed on as they are, whatever they are.
      '@typescript-eslint/prefer-promise-reject-errors': 'off',
      '@typescript-eslint/only-throw-error': 'off',
      'no-restricted-syntax': [
        'error',
        {
          selector: ':function :function[generator=true]',
          message: 'V8 builds a prototype and a map for each one made; declare it at the top level',
        },
      ],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      // The addon answers plain numbers, some of which have names.
      '@typescript-eslint/no-unsafe-enum-comparison': 'off',
    },
  },
  {
    files: ['lib/**/*.ts'],
    // The drop-in follows fake timers where proper-lockfile does.
    ignores: ['lib/compat/**'],
    rules: {
      'no-restricted-globals': [
        'error',
        ...['Immediate', 'Interval', 'Timeout']
          .flatMap((timer) => [`set${timer}`, `clear${timer}`])
          .concat('queueMicrotask')
          .map((name) => ({ name, message: 'Fake timers replace it; use base/timers' })),
      ],
    },
  },
  { files: ['types/*.ts'], extends: [typescript.configs.recommended] },
);
