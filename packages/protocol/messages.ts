// Every protobuf message and service, re-exported from the generated code.

export * from './gen/torte/v1/buf_provider';
export * from './gen/torte/v1/journal';
export * from './gen/torte/v1/master';
export * from './gen/torte/v1/session';
export * from './gen/torte/v1/types';
export * from './gen/torte/v1/transfer';
export * from './gen/torte/v1/backing';
export { NO_BYTES } from './wire';
