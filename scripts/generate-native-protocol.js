// Generates the C++ structs of the messages that a client uses. Each lists its fields, and
// native/client/wire/protobuf.h encodes and decodes any such struct.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { ROOT, tool } = require('./run');

const OUTPUT = 'native/client/gen/messages.h';
const ROOTS = [
  ...['CallStart', 'CallEnd', 'SessionRequest', 'SessionResponse'],
  ...['ListRequest', 'ListResponse', 'StatsResponse'],
];
const SCALARS = {
  TYPE_BOOL: 'bool',
  TYPE_UINT32: 'uint32_t',
  TYPE_UINT64: 'uint64_t',
  TYPE_FIXED32: 'Fixed32',
  TYPE_STRING: 'std::string',
  TYPE_BYTES: 'std::string',
};
const KEYWORDS = ['delete'];

const nameOf = (typeName) => typeName.replace('.torte.v1.', '').replaceAll('.', '');
const memberOf = ({ name }) => (KEYWORDS.includes(name) ? `${name}_` : name);

function readDefinitions() {
  const json = execFileSync(tool('buf'), ['build', '-o', '-#format=json'], {
    cwd: ROOT,
    maxBuffer: 2 ** 26,
  });
  const definitions = new Map();
  const add = (prefix, message) => {
    definitions.set(prefix + message.name, message);
    for (const nested of message.nestedType ?? []) add(prefix + message.name, nested);
  };
  for (const { messageType = [], enumType = [] } of JSON.parse(json).file)
    for (const definition of [...messageType, ...enumType]) add('', definition);
  return definitions;
}

function typeOf(field) {
  const type = field.typeName ? nameOf(field.typeName) : SCALARS[field.type];
  if (!type) throw new Error(`${field.name}: the native codec has no ${field.type}`);
  if (field.label === 'LABEL_REPEATED') return `std::vector<${type}>`;
  return field.proto3Optional || field.type === 'TYPE_MESSAGE' ? `std::optional<${type}>` : type;
}

function enumCode(name, { value: values }) {
  const prefix = values[0].name.replace('UNSPECIFIED', '');
  const words = values.map((value) => value.name.replace(prefix, '').toLowerCase());
  const cases = words.map((word) => `    case ${name}::${word}: return "${word}";\n`);
  return (
    `enum class ${name} : uint32_t {\n` +
    words.map((word, at) => `  ${word} = ${values[at].number ?? 0},\n`).join('') +
    `};\ninline const char* name_of(${name} value) {\n  switch (value) {\n${cases.join('')}  }\n` +
    '  return "unspecified";\n}\n'
  );
}

function structCode(name, { field: fields = [] }) {
  const visit = (field) =>
    `    visit(${field.number}, "${field.name}", self.${memberOf(field)});\n`;
  return (
    `struct ${name} {\n` +
    fields.map((field) => `  ${typeOf(field)} ${memberOf(field)}{};\n`).join('') +
    `  static void fields(auto& self, auto&& visit) {\n${fields.map(visit).join('')}  }\n};\n`
  );
}

/** Writes under `base`, laid out as the project is. */
function generateNativeProtocol(base) {
  const definitions = readDefinitions();
  const code = new Map();
  const emit = (name) => {
    if (code.has(name)) return;
    const definition = definitions.get(name);
    for (const { typeName } of definition.field ?? []) if (typeName) emit(nameOf(typeName));
    code.set(name, (definition.value ? enumCode : structCode)(name, definition));
  };
  ROOTS.forEach(emit);
  const file = path.join(base, OUTPUT);
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(
    file,
    '// Generated from proto/ by `npm run generate`. Do not edit.\n// clang-format off\n#pragma once\n\n' +
      ['cstdint', 'optional', 'string', 'vector'].map((name) => `#include <${name}>\n`).join('') +
      '\nnamespace torte::pb {\n\nstruct Fixed32 {\n  uint32_t value = 0;\n};\n\n' +
      `${[...code.values()].join('\n')}\n}  // namespace torte::pb\n`,
  );
  return true;
}

module.exports = { generateNativeProtocol };
