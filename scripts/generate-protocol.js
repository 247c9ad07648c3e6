// Generates packages/protocol/gen with ts-proto, and points it at packages/protocol/wire.ts, whose
// reader gives numbers and Buffers as they are wanted. Generates the Python client's messages too.
const fs = require('node:fs');
const path = require('node:path');
const { generateNativeProtocol } = require('./generate-native-protocol');
const { pythonEnvironment } = require('./python-environment');
const REQUIREMENTS = require('./python-requirements');
const { ROOT, fail, run, tool } = require('./run');

const PYTHON_SOURCES = 'packages/python/src';
const CLIENT_PROTOS = ['backing', 'master', 'session', 'transfer', 'types'];

const REWRITES = [
  [
    /import \{ BinaryReader, BinaryWriter \} from "@bufbuild\/protobuf\/wire";/,
    'import { BinaryReader, BinaryWriter, NO_BYTES } from "../../../wire";',
  ],
  [/longToNumber\((reader\.\w+\(\))\)/g, '$1'],
  [/function longToNumber\(.*?\n\}\n\n/s, ''],
  [/Buffer\.from\((reader\.bytes\(\))\)/g, '$1'],
  [/Buffer\.from\((\w+\.encode\(value\)\.finish\(\))\)/g, '$1'],
  [/Buffer\.alloc\(0\)/g, 'NO_BYTES'],
];

/** Writes under `base`, laid out as the project is. */
function generateProtocol(base) {
  if (!run(tool('buf'), ['generate', '--output', base])) return false;
  const dir = path.join(base, 'packages/protocol/gen/torte/v1');
  for (const name of fs.readdirSync(dir)) {
    const code = fs.readFileSync(path.join(dir, name), 'utf8');
    fs.writeFileSync(
      path.join(dir, name),
      REWRITES.reduce((text, [from, to]) => text.replace(from, to), code),
    );
  }
  return true;
}

/** Writes under `base`, laid out as the project is. */
function generatePythonProtocol(base) {
  const bin = pythonEnvironment(REQUIREMENTS.protoc);
  if (bin === undefined) return false;
  const out = path.join(base, PYTHON_SOURCES);
  const dir = path.join(out, 'torte/v1');
  fs.rmSync(dir, { recursive: true, force: true });
  fs.mkdirSync(dir, { recursive: true });
  fs.writeFileSync(path.join(dir, '__init__.py'), '');
  const protos = CLIENT_PROTOS.map((name) => `torte/v1/${name}.proto`);
  const flags = ['--proto_path=proto', `--python_out=${out}`, `--pyi_out=${out}`];
  return run(path.join(bin, 'protoc'), [...flags, ...protos]);
}

if (require.main === module) {
  if (!generateProtocol(ROOT)) fail('buf generate failed');
  generateNativeProtocol(ROOT);
  if (!generatePythonProtocol(ROOT)) fail('protoc failed');
}

module.exports = { generateProtocol, generatePythonProtocol };
