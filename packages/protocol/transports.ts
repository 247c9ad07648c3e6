export const TRANSPORTS = ['local', 'shm', 'rdma', 'tcp', 'nvmeof'] as const;
export type Transport = (typeof TRANSPORTS)[number];
