// Generates packages/protocol/gen with ts-proto, and points it at packages/protocol/wire.ts, whose
// reader gives numbers and Buffers as they are wanted.
const fs = require('node:fs');
const path = require('node:path');
const { generateNativeProtocol } = require('./generate-native-protocol');
const { ROOT, fail, run, tool } = require('./run');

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

if (require.main === module) {
  if (!generateProtocol(ROOT)) fail('buf generate failed');
  generateNativeProtocol(ROOT);
}

module.exports = { generateProtocol };
