// JSON files as people save them. Nothing in this folder does I/O.
//
// JSON.parse and JSON.stringify do the work wherever they give the exact result. A file with
// comments, large integers or a layout of its own goes through the scanner: parse.ts reads it,
// and edit.ts compares the old value with the new and rewrites only the items that differ.
export { JsonDocument } from './document';
export { badData } from './errors';
export { MAX_JSON_BYTES } from './limits';
export { parseJson, parseLine } from './read';
export { loadScanner } from './scanner';
export { stringify } from './stringify';
