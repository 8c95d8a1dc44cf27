// JSON files as people save them. Nothing in this folder does I/O.
//
// Reading is in read.ts. JSON.parse builds every value. A text that it refuses or rounds goes
// through scan.ts first, which finds its comments and large integers, or the cause of the error.
//
// An update is in document.ts. survey.ts checks the result, and JSON.stringify makes a text of it.
// If the file has that very layout (standard.ts), the text is the new file. Otherwise:
//
//   1. scan.ts makes a tree (tree.ts) of the old text, and one of the new.
//   2. match.ts pairs their items: by identity (identity.ts), then by key, content (compare.ts)
//      and position (match-items.ts).
//   3. edit.ts writes the new items with the text of the old ones. gap.ts says whose each comment
//      is, seams.ts joins items that were not neighbours, and style.ts says how new ones look.
//
// The heap holds the value, a list of its collections and the two texts. All that grows with the
// file besides is in typed arrays (tables.ts), and heap.ts refuses a file whose value cannot fit.
export { Document } from './document';
export { logEncodingError } from './encoding';
export { badData, MAX_JSON_BYTES } from './errors';
export { isTorn, parseJson, parseLine } from './read';
export { stringify } from './survey';
