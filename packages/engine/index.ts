// The data plane for TypeScript: the transfer engine, the segment server and their memory.

export { Engine, type EngineOptions } from './engine';
export { addressOf, allocate, register, type Registration } from './memory';
export {
  attachDramSegment,
  createDramSegment,
  createSparseSegment,
  wrapMemory,
  type SegmentMedium,
} from './segment-medium';
export { SegmentServer, type SegmentServerOptions } from './segment-server';
export * from './transfer';
export type { RdmaDevices, RdmaPort } from './devices';
export { rdmaDevices, type RdmaOptions } from './rdma';
export { SegmentDirectory } from './segment-directory';
export { checksumsOf } from './checksums';
export { damageOf } from './damage';
export { checkDeviceSpan, gpuNames, gpuRefusal } from './gpu';
export { plainTransfer } from './plain-transfer';
export { hasIoUring, openDiskSegment, type DiskIo, type OpenDisk } from './disk-medium';
export { reserveFileSpace, tryLockFile } from './files';
export { attachNamespace } from './nvmeof';
