// The rules on imports, which `npm run lint` holds with dependency-cruiser: they point down the layers,
// and form no ring. Imports of types count too.

const CORE = 'services/master/core/';
const TESTS = '\\.test\\.ts$|/testing/';

/** Top first. Each may import only those after it. */
const LAYERS = [
  'packages/cli/',
  'bench/',
  'packages/client/',
  'services/master/',
  'services/bufprovider/',
  'packages/monitoring/',
  'packages/backing/',
  'packages/engine/',
  'packages/protocol/',
  'packages/runtime/',
];

const CORE_LAYERS = [
  'core\\.ts',
  '(?:session|take-over)\\.ts',
  'ops/',
  'cluster\\.ts',
  'stats/',
  'members/',
  'repair/',
  'backing/',
  'eviction/',
  'objects/',
  'cache/',
  'space/',
  'state/',
  'slabs/',
  'index/',
].map((layer) => CORE + layer);

const forbid = (name, comment, from, to) => ({ name, comment, severity: 'error', from, to });
const anyOf = (paths) => `^(?:${paths.join('|')})`;
const pointDown = (layers) =>
  layers
    .slice(1)
    .map((layer, at) =>
      forbid(
        'layers',
        'Imports point down only.',
        { path: `^${layer}`, pathNot: TESTS },
        { path: anyOf(layers.slice(0, at + 1)) },
      ),
    );

module.exports = {
  forbidden: [
    forbid('no-rings', 'No file may lead back to itself.', {}, { circular: true }),
    forbid('resolves', 'An import must name a file.', {}, { couldNotResolve: true, path: '^\\.' }),
    ...pointDown(LAYERS),
    ...pointDown(CORE_LAYERS),
    forbid(
      'core-has-layer',
      "Give the new part a place in the core's layers.",
      { path: `^${CORE}`, pathNot: [anyOf(CORE_LAYERS), TESTS] },
      {},
    ),
    forbid(
      'pure-core',
      'The core imports only itself, packages/protocol and packages/runtime.',
      { path: `^${CORE}`, pathNot: TESTS },
      { dependencyTypes: ['local'], pathNot: anyOf([CORE, 'packages/(?:protocol|runtime)/']) },
    ),
  ],
  options: {
    tsPreCompilationDeps: true,
    doNotFollow: { path: 'node_modules' },
    exclude: { path: '^dist/' },
  },
};
