export * from './child';
export * from './cluster';
export * from './free-address';
export * from './payload';
export * from './proxy';
export * from './script';
export * from './server';
export * from './until';
