// The names of the transports that can move an object's bytes.

export const TRANSPORTS = ['local', 'shm', 'rdma', 'tcp', 'nvmeof'] as const;
export type Transport = (typeof TRANSPORTS)[number];
