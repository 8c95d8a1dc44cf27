// Seeded properties of the parser and the editor. They do no I/O, so that thousands of cases are quick.
const fc = require('fast-check');
const jsonc = require('jsonc-parser');
const { JsonDocument, parseJson, parseLine, stringify } = require('../../dist/json');
const s = require('../support');
const generate = require('../support/json-documents');

const { applyChange, changes, collectionsIn, describe: show, documents, editEntries } = generate;

const numRuns = s.THOROUGH ? 2000 : 250;
const check = (...args) => fc.assert(fc.property(...args), { seed: 13, numRuns });
const read = (text) => parseJson(Buffer.from(text), 'file');
const open = (text) => new JsonDocument(Buffer.from(text), 'file');

function edited(text, update) {
  const document = open(text);
  document.update(update(document.read()));
  return document.toBytes().toString();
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
    const document = open(text);
    document.update(document.read());
    expect([document.changed, document.toBytes().toString()]).toEqual([false, text]);
  });
});

test('the result parses to exactly what the last updater returned', () => {
  const standard = fc
    .tuple(documents(3), fc.constantFrom('', '  ', '\t'))
    .map(([{ value }, step]) => ({ text: JSON.stringify(JSON.parse(show(value)), null, step) }));
  const texts = fc.oneof({ arbitrary: documents(3), weight: 5 }, standard);
  check(texts, fc.array(changes, { minLength: 1, maxLength: 5 }), ({ text }, list) => {
    const document = open(text);
    let value = read(text);
    for (const change of list) {
      expect(show(document.read())).toBe(show(value));
      value = applyChange(document.read(), change);
      document.update(value);
    }
    const result = document.toBytes().toString();
    expect([show(read(result)), isJsonc(result)]).toEqual([show(value), true]);
    expect(document.changed).toBe(result !== text);
    document.markSaved();
    expect(document.changed).toBe(false);
  });
});

test('strict JSON stays strict', () => {
  const strict = documents(3, fc.constantFrom('', ' ', '\n', '\r\n  '), fc.constant(false));
  check(strict, fc.array(changes, { maxLength: 4 }), ({ text }, list) => {
    expect(() => JSON.parse(edited(text, (root) => list.reduce(applyChange, root)))).not.toThrow();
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
      const ours = attempt(() => parseLine(Buffer.from(text)));
      if (theirs.error) return expect(ours.error.message).toMatch(/, at column \d+$/);
      if (ours.error) return expect(ours.error.message).toMatch(/too large for a double/);
      const rounded = (_, item) => (typeof item === 'bigint' ? Number(item) : item);
      expect(JSON.stringify(ours.value, rounded)).toBe(JSON.stringify(theirs.value));
    });
  });
});

test('any bytes give a value or EBADDATA', () => {
  check(fc.uint8Array({ maxLength: 12 }), (bytes) => {
    const { error } = attempt(() => new JsonDocument(Buffer.from(bytes), 'file'));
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
