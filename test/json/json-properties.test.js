// Seeded properties of the parser and the editor. They do no I/O, so that thousands of cases are quick.
const fc = require('fast-check');
const jsonc = require('jsonc-parser');
const { Document, isTorn, parseJson, parseLine, stringify } = require('../../dist/json');
const s = require('../support');
const generate = require('../support/json-documents');

const { applyChange, changes, collectionsIn, describe: show, documents, editEntries } = generate;

const numRuns = s.THOROUGH ? 2000 : 250;
const check = (...args) => fc.assert(fc.property(...args), { seed: 13, numRuns });
const read = (text) => parseJson(Buffer.from(text), 'file');

function edited(text, update) {
  const document = new Document(Buffer.from(text), 'file');
  return document.write(update(document.value)).toString();
}

/** Whether jsonc-parser's own parser, which shares only the scanner with ours, accepts the text. */
function isJsonc(text) {
  const errors = [];
  jsonc.visit(text, { onError: (error) => errors.push(error) }, OPTIONS);
  return errors.length === 0;
}
const OPTIONS = { allowTrailingComma: true, allowEmptyContent: true };

function attempt(work) {
  try {
    return { value: work() };
  } catch (error) {
    return { error };
  }
}

test('a text is read as its value, and an update that changes nothing changes no byte', () => {
  check(documents(3), ({ value, text }) => {
    expect(show(read(text))).toBe(show(value));
    expect(edited(text, (same) => same)).toBe(text);
  });
});

const someChanges = fc.array(changes, { minLength: 1, maxLength: 5 });
const applying = (list) => (root) => list.reduce(applyChange, root);

test('the result parses to exactly what the updater returned', () => {
  check(documents(3), someChanges, ({ text }, list) => {
    const result = edited(text, applying(list));
    expect([show(read(result)), isJsonc(result)]).toEqual([show(applying(list)(read(text))), true]);
  });
});

describe('a text that JSON.stringify made', () => {
  // An update leaves numeric keys where they are, and JSON.stringify does not.
  const named = (value) => JSON.parse(show(value).replace(/"(\d+)":/g, '"k$1":'));
  const steps = fc.constantFrom('', '  ', '\t');
  const values = documents(3).map(({ value }) => ({ a: named(value), b: [1, { c: 2 }] }));

  test('keeps that layout', () => {
    check(values, steps, someChanges, (value, step, list) => {
      const update = (root) => named(applying(list)(root));
      const result = edited(JSON.stringify(value, null, step), update);
      expect(result).toBe(JSON.stringify(update(value), null, step));
    });
  });

  test('but for one place is edited as if it had a comment', () => {
    const flaws = fc.constantFrom(
      [/[:,]/g, '$& '],
      [/: /g, ':'],
      [/[[{,]/g, '$&\n'],
      [/\n[ \t]/g, '\n'],
      [/(?<=[ \t:,[])\d(?=[\s,\]}])/g, '$&.0'],
      [/(?<=")[abc](?=")/g, (letter) => `\\u00${letter.charCodeAt(0).toString(16)}`],
      [/(?<=")(?:b|name)(?=":)/g, '7'],
    );
    const few = fc.array(changes, { maxLength: 2 });
    check(values, steps, flaws, fc.nat(), few, (value, step, [pattern, flaw], pick, list) => {
      const standard = JSON.stringify(value, null, step);
      const places = [...standard.matchAll(pattern)];
      const { index } = places[pick % places.length] ?? { index: 0 };
      const there = Object.assign(RegExp(pattern, 'y'), { lastIndex: index });
      const text = standard.replace(there, flaw);
      fc.pre(!attempt(() => JSON.parse(text)).error);
      // The comment sends it through the editor.
      const update = (root) => list.reduce((all, { picks }) => setScalar(all, picks), root);
      expect(`${edited(text, update)}/**/`).toBe(edited(`${text}/**/`, update));
    });
  });

  function setScalar(root, [where, which]) {
    const all = collectionsIn(root);
    editEntries(all[where % all.length], (entries) => {
      const entry = entries[which % entries.length];
      if (entry && typeof entry[1] !== 'object') entry[1] = `set ${which}`;
    });
    return root;
  }
});

test('strict JSON stays strict', () => {
  const strict = documents(3, fc.constantFrom('', ' ', '\n', '\r\n  '), fc.constant(false));
  check(strict, fc.array(changes, { maxLength: 4 }), ({ text }, list) => {
    expect(() => JSON.parse(edited(text, applying(list)))).not.toThrow();
  });
});

/** Each value's node in jsonc-parser's tree, with the path to it. */
function nodesIn(node, path = []) {
  const inside = (node.children ?? []).flatMap((child, index) => {
    if (node.type === 'array') return nodesIn(child, [...path, index]);
    return nodesIn(child.children[1], [...path, child.children[0].value]);
  });
  return [{ node, path }, ...inside];
}

const slice = (text, { offset, length }) => text.slice(offset, offset + length);

test('setting one value changes no byte outside it', () => {
  check(documents(3), fc.nat(), ({ text }, pick) => {
    const nodes = nodesIn(jsonc.parseTree(text));
    const { node, path } = nodes[pick % nodes.length];
    const result = edited(text, (root) => {
      if (path.length === 0) return 'new';
      path.slice(0, -1).reduce((parent, key) => parent[key], root)[path.at(-1)] = 'new';
      return root;
    });
    expect(result).toBe(
      `${text.slice(0, node.offset)}"new"${text.slice(node.offset + node.length)}`,
    );
  });
});

test('a member that is not changed keeps its bytes, whatever happens around it', () => {
  const members = fc.array(documents(2), { minLength: 2, maxLength: 5 });
  check(members, fc.nat(), fc.array(changes, { maxLength: 4 }), (list, pick, edits) => {
    const text = `{${list.map((member, index) => `"k${index}":${member.text}`).join(',')}}`;
    const key = `k${pick % list.length}`;
    const result = edited(text, ({ [key]: kept, ...rest }) => {
      return { [key]: kept, ...edits.reduce(applyChange, rest) };
    });
    const textOf = (all) =>
      slice(all, jsonc.findNodeAtLocation(jsonc.parseTree(all), [key]).parent);
    expect(textOf(result)).toBe(textOf(text));
  });
});

/** A text in which each item is called by a number, and so are the comments above and beside it. */
function labelled(shape, next = { id: 0 }, indent = '\n') {
  const items = shape.items.map((inner) => {
    const id = ++next.id;
    const value = inner ? `{"id": ${id}, "in": ${labelled(inner, next, `${indent} `)}}` : `${id}.0`;
    return { id, text: shape.isArray ? value : `"k${id}": ${value}` };
  });
  const written = items.map(({ id, text }, index) => {
    const comma = shape.hasComma || index < items.length - 1 ? ',' : '';
    return `${indent} // above ${id}${indent} ${text}${comma} // beside ${id}`;
  });
  return (shape.isArray ? '[' : '{') + written.join('') + indent + (shape.isArray ? ']' : '}');
}

test('comments stay with their items through moves, additions and removals at any depth', () => {
  const shapes = (depth) => {
    const item = depth === 0 ? fc.constant(null) : fc.option(shapes(depth - 1), { freq: 2 });
    const items = fc.array(item, { maxLength: 5 });
    return fc.record({ isArray: fc.boolean(), hasComma: fc.boolean(), items });
  };
  const steps = fc.array(fc.tuple(fc.nat(), fc.nat(), fc.nat()), { maxLength: 4 });
  check(shapes(2), steps, fc.boolean(), (shape, list, isAdding) => {
    const result = edited(labelled(shape), (root) => {
      // To remove an element and add another is to set one, which keeps the comments.
      for (const [step, [where, from, to]] of list.entries()) {
        const lists = collectionsIn(root).filter((collection) => !collection.id);
        editEntries(lists[where % lists.length], (entries) => {
          const taken = entries.splice(from % (entries.length + 1), 1);
          if (isAdding && taken.length === 0) taken.push([`new${step}`, 'new']);
          if (isAdding || to % 3 > 0) entries.splice(to % (entries.length + 1), 0, ...taken);
        });
      }
      return root;
    });

    const lineAt = (offset) => result.slice(0, offset).split('\n').length - 1;
    const lines = result.split('\n');
    const items = nodesIn(jsonc.parseTree(result)).filter(({ node, path }) => {
      return path.length % 2 === 1 && path.at(-1) !== 'id' && node.value !== 'new';
    });
    for (const { node } of items) {
      const id = node.value ?? jsonc.getNodeValue(node).id;
      expect(lines[lineAt(node.offset) - 1].trim()).toBe(`// above ${id}`);
      expect(lines[lineAt(node.offset + node.length)]).toMatch(RegExp(`(0|}),? // beside ${id}$`));
    }
    expect(result.split('//').length - 1).toBe(2 * items.length);
  });
});

describe('records that people edit, move and rename at once', () => {
  const record = (id) => [
    `// above ${id}`,
    '{',
    `  "id": ${id}, // id ${id}`,
    `  "rate": ${id}.50, // rate ${id}`,
    `  "in": { "n": 0, "pi": ${id}.14159265358979323846 /* pi ${id} */ }`,
    `}, // beside ${id}`,
  ];
  const textOf = (groups) => {
    let id = 0;
    const lines = groups.flatMap((count, at) => {
      const records = Array.from({ length: count }, () => record(++id));
      return [`"g${at}": [ // group`, ...records.flat().map((line) => `  ${line}`), '],'];
    });
    return `{\n${lines.map((line) => `  ${line}\n`).join('')}}\n`;
  };
  const rename = (object, from, to) => {
    editEntries(object, (entries) => entries.find(([key]) => key === from)?.splice(0, 1, to));
  };
  const inPlace = {
    edit: ({ item }) => item.in.n++,
    extend: ({ item }) => (item.more = [1]),
    rename: ({ item }) => rename(item, 'rate', 'speed'),
    remove: ({ list, at }) => list.splice(at, 1),
    move: ({ list, at, to }) => list.splice(to % list.length, 0, ...list.splice(at, 1)),
    reverse: ({ list }) => list.reverse(),
  };
  const afar = {
    'move away': ({ list, at, other, to }) => other.splice(to % 3, 0, ...list.splice(at, 1)),
    'rename the list': ({ root, key }) => rename(root, key, `${key}!`),
  };
  /** As a validator does, it builds every object anew, with the keys in its own order. */
  const validated = (value) => {
    if (Array.isArray(value)) return value.map(validated);
    if (typeof value !== 'object') return value;
    return Object.fromEntries(
      Object.keys(value)
        .sort()
        .map((key) => [key, validated(value[key])]),
    );
  };

  test.each([
    ['in place', (root) => root, { ...inPlace, ...afar }, true],
    ['in a structuredClone', structuredClone, inPlace, true],
    ['before a validator', validated, inPlace, true],
    ['far away, before a validator', validated, { ...inPlace, ...afar }, false],
  ])('keep their digits and comments: %s', (_, finish, actions, isFollowed) => {
    const groups = fc.array(fc.nat(4), { minLength: 1, maxLength: 3 });
    const step = fc.tuple(fc.constantFrom(...Object.keys(actions)), fc.nat(), fc.nat(), fc.nat());
    check(groups, fc.array(step, { maxLength: 8 }), (counts, steps) => {
      let returned;
      const result = edited(textOf(counts), (root) => {
        for (const [action, where, which, to] of steps) {
          const keys = Object.keys(root);
          const [key, other] = [keys[where % keys.length], root[keys[to % keys.length]]];
          const [list, at] = [root[key], which % root[key].length];
          if (list.length > 0) actions[action]({ root, key, list, at, item: list[at], other, to });
        }
        return (returned = finish(root));
      });
      expect(show(read(result))).toBe(show(returned));
      const records = Object.values(returned).flat();
      for (const { id } of records) expect(result).toContain(` ${id}.14159265358979323846`);
      // What was copied, moved far and edited too has nothing left to know it by.
      if (!isFollowed) return;
      for (const { id } of records) {
        const [own] = RegExp(`\n    // above ${id}\n[^]*?\n    }, // beside ${id}\n`).exec(result);
        expect(own).toContain(`\n      "id": ${id}, // id ${id}\n`);
        expect(own).toMatch(RegExp(`": ${id}\\.50,? // rate ${id}\n`));
        expect(own).toContain(`"pi": ${id}.14159265358979323846 /* pi ${id} */`);
      }
      expect(result.split(/\/[/*]/).length - 1).toBe(5 * records.length + counts.length);
    });
  });
});

describe('a damaged text', () => {
  const noise = fc.constantFrom(
    '',
    ...'{}[],:"\\/* \t\n\0eE+-.01utn\u00a0\u2028',
    '/*',
    '//',
    '\\u',
  );
  const damage = (texts) =>
    fc
      .tuple(texts, fc.array(fc.tuple(fc.nat(), fc.nat(2), noise), { minLength: 1, maxLength: 3 }))
      .map(([text, cuts]) => {
        for (const [pick, length, put] of cuts) {
          const at = pick % (text.length + 1);
          text = text.slice(0, at) + put + text.slice(at + length);
        }
        // The spaces keep a zero byte from looking like UTF-16.
        return `  ${text.toWellFormed()}`;
      });

  test('is accepted if jsonc-parser accepts it, and else refused with a line and a column', () => {
    check(damage(documents(2).map(({ text }) => text)), (text) => {
      const { error } = attempt(() => read(text));
      if (!error) return expect(isJsonc(text)).toBe(true);
      expect(error).toMatchObject({ code: 'EBADDATA', path: 'file' });
      expect(error.message).toMatch(/, at line \d+, column \d+ /);
      if (isJsonc(text)) expect(error.message).toMatch(/too large for a double/);
    });
  });

  test('is a record if JSON.parse accepts it, with the same value', () => {
    check(damage(fc.json({ maxDepth: 3 })), (json) => {
      // The large integer makes our own parser read it.
      const text = `[${json},18446744073709551617]`;
      const theirs = attempt(() => JSON.parse(text));
      const record = parseLine(Buffer.from(text));
      const ours = record instanceof SyntaxError ? { error: record } : { value: record };
      if (theirs.error) return expect(ours.error.message).toMatch(/, at column \d+$/);
      if (ours.error) return expect(ours.error.message).toMatch(/too large for a double/);
      const rounded = (_, item) => (typeof item === 'bigint' ? Number(item) : item);
      expect(JSON.stringify(ours.value, rounded)).toBe(JSON.stringify(theirs.value));
    });
  });
});

test('every beginning of a record is torn, and nothing else is', () => {
  const strict = documents(2, fc.constantFrom('', ' '), fc.constant(false));
  check(strict, fc.nat(), ({ text }, pick) => {
    const line = Buffer.from(`[${text}]`);
    const beginning = line.subarray(0, 1 + (pick % (line.length - 1)));
    const damaged = Buffer.concat([beginning, Buffer.from('\0')]);
    expect([beginning, line, damaged].map(isTorn)).toEqual([true, false, false]);
  });
});

test('any bytes give a value or EBADDATA', () => {
  check(fc.uint8Array({ maxLength: 12 }), (bytes) => {
    const { error } = attempt(() => new Document(Buffer.from(bytes), 'file'));
    expect([undefined, 'EBADDATA']).toContain(error && (error.code ?? error));
  });
});

test('a record is read back as it was written', () => {
  const integers = fc.bigInt({ min: -(10n ** 30n), max: 10n ** 30n });
  const doubles = fc.double({ noNaN: true, noDefaultInfinity: true });
  check(documents(3), integers, doubles, ({ value }, integer, double) => {
    const line = stringify([value, integer, double], 'the record');
    const [first, second, third] = parseLine(Buffer.from(line));
    expect([show(first), third]).toEqual([show(value), double]);
    // An integer comes back as a number only if that is printed with the same digits.
    expect(second.toLocaleString('en', { useGrouping: false })).toBe(String(integer));
  });
});
