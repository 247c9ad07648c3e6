// The public entry point of the `torte` package.

export type { Transport } from '../engine';
export { TorteError, type TorteErrorCode } from '../runtime/errors';
export { key } from '../protocol/keys';
export { connect } from './connect';
export type { ByteSource } from './write/put-stream';
export type { Store } from './store';
export type * from './types';
