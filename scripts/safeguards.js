// `npm run safeguards`: shows that the simulator notices when a safeguard is taken out.
require('tsx/cjs');
require('../test/simulation/safeguards/main.ts');
