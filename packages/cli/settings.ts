// Every setting, declared once. Flags, TORTE_* variables, config keys, help, docs/settings.md and
// the type that a command receives all come from this table.
//
// A name appears twice only where it means something else to another command. A row that names
// both `up` and a server is passed on by `up` to that server.
import { DEFAULT_MASTER, MAX_REPLICAS, MAX_SHARD_BYTES } from '../protocol/limits';
import { MIN_SEGMENT_BYTES, MIN_SHARD_BYTES } from '../protocol/limits';
import { MiB } from '../protocol/sizes';
import * as type from './setting-types';

export interface Setting {
  /** In camel case: `minVersion` is --min-version and TORTE_MIN_VERSION. */
  name: string;
  type: type.SettingType<unknown>;
  commands: readonly string[];
  help: string;
  /** Written as a user would write it. */
  default?: string;
  /** Says what happens without the setting, where that is not a fixed value. */
  otherwise?: string;
  required?: true;
}

const SERVERS = ['up', 'master', 'provider'] as const;
const CLIENTS = [
  'put',
  'get',
  'replicate',
  'del',
  'stat',
  'ls',
  'status',
  'sync',
  'drain',
] as const;

export const SETTINGS = [
  {
    name: 'providers',
    type: type.integer(0, 64),
    commands: ['up'],
    help: 'how many providers to start',
    default: '2',
  },
  {
    name: 'memory',
    type: type.size(MIN_SEGMENT_BYTES),
    commands: ['up', 'provider'],
    help: 'DRAM that each provider lends',
    otherwise: '1GiB, or less on a small machine; none for "provider --disk"',
  },
  {
    name: 'disk',
    type: type.size(MIN_SEGMENT_BYTES),
    commands: ['up'],
    help: "SSD space that each provider lends, as a file in the cluster's directory",
  },
  {
    name: 'disk',
    type: type.disks(MIN_SEGMENT_BYTES),
    commands: ['provider'],
    help: 'lend a file or block device as an SSD segment; may be repeated',
  },
  {
    name: 'diskIo',
    type: type.oneOf('auto', 'threads'),
    commands: ['up', 'provider'],
    help: 'how disks are driven; auto is io_uring where the kernel allows it, and threads elsewhere',
    default: 'auto',
  },
  {
    name: 'dir',
    type: type.path('DIR'),
    commands: ['up'],
    help: "directory for the cluster's state",
    otherwise: '$XDG_STATE_HOME/torte/default',
  },
  {
    name: 'dir',
    type: type.path('DIR'),
    commands: ['master'],
    help: "directory for the Master's state",
    required: true,
  },
  {
    name: 'dir',
    type: type.path('DIR'),
    commands: ['provider'],
    help: "directory that keeps the provider's name from one start to the next",
  },
  {
    name: 'dir',
    type: type.path('DIR'),
    commands: ['down'],
    help: 'stop the cluster that uses this directory',
  },
  {
    name: 'master',
    type: type.listOf(type.address),
    commands: ['provider', ...CLIENTS],
    help: "the Master's address",
    default: DEFAULT_MASTER,
  },
  {
    name: 'master',
    type: type.listOf(type.address),
    commands: ['down'],
    help: 'stop the cluster whose Master has this address',
  },
  {
    name: 'master',
    type: type.listOf(type.address),
    commands: ['bench'],
    help: 'measure the cluster whose Master has this address',
    otherwise: 'a cluster started for the run',
  },
  {
    name: 'listen',
    type: type.address,
    commands: ['up', 'master'],
    help: 'where the Master listens; port 0 picks a free port',
    default: DEFAULT_MASTER,
  },
  {
    name: 'listen',
    type: type.address,
    commands: ['provider'],
    help: 'where the provider listens for the Master; port 0 picks a free port',
    default: '127.0.0.1:0',
  },
  {
    name: 'dataListen',
    type: type.address,
    commands: ['provider'],
    help: 'where the provider listens for object bytes',
    otherwise: 'a free port on the host of --listen',
  },
  {
    name: 'advertise',
    type: type.hostOrAddress,
    commands: ['master', 'provider'],
    help: 'the address that others reach this server by',
    otherwise: 'taken from --listen',
  },
  {
    name: 'dataAdvertise',
    type: type.hostOrAddress,
    commands: ['provider'],
    help: 'the address that others reach the data port by, if it is behind NAT or a proxy',
    otherwise: 'the host of --advertise, with the port of --data-listen',
  },
  {
    name: 'detach',
    type: type.onOff,
    commands: ['up'],
    help: 'return once the cluster is ready, and leave it running',
    default: 'false',
  },
  {
    name: 'lease',
    type: type.duration('100ms', '1h'),
    commands: ['up', 'master'],
    help: 'how long a silent member keeps its pins and unfinished writes',
    default: '10s',
  },
  {
    name: 'dramShard',
    type: type.powerOfTwoSize(MIN_SHARD_BYTES, MAX_SHARD_BYTES),
    commands: ['up', 'master'],
    help: 'objects in DRAM are cut into shards of this size, a power of two from 64KiB to 16MiB',
    default: '1MiB',
  },
  {
    name: 'ssdShard',
    type: type.powerOfTwoSize(MIN_SHARD_BYTES, MAX_SHARD_BYTES),
    commands: ['up', 'master'],
    help: 'objects on SSD are cut into shards of this size, a power of two from 64KiB to 16MiB',
    default: '1MiB',
  },
  {
    name: 'repairAfter',
    type: type.duration('0s'),
    commands: ['up', 'master'],
    help: 'how long a provider may be quiet before its replicas are rebuilt elsewhere',
    default: '30s',
  },
  {
    name: 'repairRate',
    type: type.size(),
    commands: ['up', 'master'],
    help: 'bytes a second that repair may copy in the whole cluster; 0 is no limit',
    default: '512MiB',
  },
  {
    name: 'scrubRate',
    type: type.size(),
    commands: ['up', 'master'],
    help: 'bytes a second that each provider reads in search of bad blocks; 0 turns the scrub off',
    default: '16MiB',
  },
  {
    name: 'scrubInterval',
    type: type.duration('1ms'),
    commands: ['up', 'master'],
    help: 'the least time from the start of one pass of the scrub to the next',
    default: '1m',
  },
  {
    name: 'etcd',
    type: type.listOf(type.etcdUrl),
    commands: ['master'],
    help: 'elect a leader and keep the journal in this etcd, so that a standby can take over',
    otherwise: 'one Master, with its journal in --dir',
  },
  {
    name: 'etcdPrefix',
    type: type.label,
    commands: ['master'],
    help: "what the cluster's keys in etcd begin with",
    default: '/torte/',
  },
  {
    name: 'electionLease',
    type: type.duration('1s', '5m'),
    commands: ['master'],
    help: 'how long a leader may be out of touch with etcd before a standby takes over',
    default: '3s',
  },
  {
    name: 'backing',
    type: type.backingUrl,
    commands: ['up', 'master'],
    help: 'where eager and lazy puts are flushed: s3://BUCKET/PREFIX, or a directory (a path or file:///DIR) that every provider sees',
    otherwise: 'a directory in --dir for "up"; none for "master"',
  },
  {
    name: 'redis',
    type: type.redisUrl,
    commands: ['up', 'master'],
    help: 'keep the flush queue in this Redis, with BullMQ; providers are told the URL',
    otherwise: "a queue in the Master's process",
  },
  {
    name: 'lazyDelay',
    type: type.duration('0ms'),
    commands: ['up', 'master'],
    help: 'how long a lazy put waits to be flushed, so that overwrites share one upload',
    default: '5s',
  },
  {
    name: 'readThrough',
    type: type.onOff,
    commands: ['up', 'master'],
    help: 'also serve objects that other tools have put in the backing store',
    default: 'false',
  },
  {
    name: 'overwriteForeign',
    type: type.onOff,
    commands: ['up', 'master'],
    help: 'let puts and deletes replace backing objects that Torte did not write',
    default: 'false',
  },
  {
    name: 'snapshotAfter',
    type: type.size(4096),
    commands: ['up', 'master'],
    help: 'take a snapshot once the journal has grown by this much, and by half the last snapshot',
    default: '16MiB',
  },
  {
    name: 'name',
    type: type.label,
    commands: ['provider'],
    help: "the provider's name, unique in the cluster",
    otherwise: 'the host with a random suffix',
  },
  {
    name: 'host',
    type: type.label,
    commands: ['provider'],
    help: 'the machine that the provider is on; replicas avoid sharing one',
    otherwise: 'the host name',
  },
  {
    name: 'zone',
    type: type.label,
    commands: ['provider'],
    help: 'the rack or zone that the provider is in; replicas avoid sharing one',
  },
  {
    name: 'shmSocket',
    type: { ...type.label, placeholder: 'PATH' },
    commands: ['provider'],
    help: 'the Unix socket by which clients on this host map the memory; @NAME is an abstract one',
    otherwise: 'a random abstract socket',
  },
  {
    name: 'transport',
    type: type.listOf(type.oneOf('shm', 'tcp')),
    commands: ['provider'],
    help: 'copy from other providers over these transports only',
    otherwise: 'any',
  },
  {
    name: 'congestion',
    type: type.label,
    commands: ['up', 'provider'],
    help: 'TCP congestion control for data connections, such as cubic or bbr',
  },
  {
    name: 'keepShm',
    type: type.onOff,
    commands: ['up', 'provider'],
    help: 'leave DRAM in shared memory on stopping, in place of a drain, and attach to it at start',
    default: 'false',
  },
  {
    name: 'shmDir',
    type: type.path('DIR'),
    commands: ['up', 'provider', 'shm'],
    help: 'the tmpfs directory that holds kept memory',
    default: '/dev/shm',
  },
  {
    name: 'purgeShm',
    type: type.duration('0s'),
    commands: ['up', 'provider'],
    help: 'at start, remove kept memory that is unusable or has been detached for this long',
    otherwise: 'none is removed',
  },
  {
    name: 'drainTimeout',
    type: type.duration('0s'),
    commands: ['up', 'provider'],
    help: 'how long a provider that is told to stop may spend moving objects out of its DRAM',
    default: '25s',
  },
  {
    name: 'insecure',
    type: type.onOff,
    commands: SERVERS,
    help: 'allow listening off loopback: anyone who can connect can read and change every object',
    default: 'false',
  },
  {
    name: 'logLevel',
    type: type.oneOf('debug', 'info', 'warn', 'error'),
    commands: SERVERS,
    help: 'the least severe messages to log',
    default: 'info',
  },
  {
    name: 'dram',
    type: type.integer(0, MAX_REPLICAS),
    commands: ['put'],
    help: 'how many replicas to keep in DRAM, each on another provider',
    default: '1',
  },
  {
    name: 'nvmeof',
    type: type.integer(0, MAX_REPLICAS),
    commands: ['put'],
    help: 'how many replicas to keep on SSD, each on another provider',
    default: '0',
  },
  {
    name: 'dram',
    type: type.integer(0, MAX_REPLICAS),
    commands: ['replicate'],
    help: 'how many replicas to keep in DRAM from now on',
    otherwise: 'as before',
  },
  {
    name: 'nvmeof',
    type: type.integer(0, MAX_REPLICAS),
    commands: ['replicate'],
    help: 'how many replicas to keep on SSD from now on',
    otherwise: 'as before',
  },
  {
    name: 'flush',
    type: type.oneOf('eager', 'lazy', 'none'),
    commands: ['put'],
    help: 'write it to the backing store before returning (eager), soon after (lazy), or not',
    default: 'none',
  },
  {
    name: 'flush',
    type: type.oneOf('eager', 'lazy', 'none'),
    commands: ['replicate'],
    help: 'how it is flushed from now on; none removes it from the backing store',
    otherwise: 'as before',
  },
  {
    name: 'flush',
    // A mode in TORTE_FLUSH or a shared config file is meant for put and replicate.
    type: {
      ...type.onOff,
      parse: (text: string) => !/^(eager|lazy|none)$/.test(text) && type.onOff.parse(text),
    },
    commands: ['sync'],
    help: 'also wait until the backing store has all that is dirty',
    default: 'false',
  },
  {
    name: 'force',
    type: type.onOff,
    commands: ['down'],
    help: 'stop without flushing, and lose what is dirty and only in memory',
    default: 'false',
  },
  {
    name: 'timeout',
    type: type.duration('1ms'),
    commands: ['down'],
    help: 'how long the flush may go without progress',
    default: '30s',
  },
  {
    name: 'allowStale',
    type: type.onOff,
    commands: ['get'],
    help: 'if the newest version was lost before it was flushed, read the older one',
    default: 'false',
  },
  {
    name: 'cancel',
    type: type.onOff,
    commands: ['drain'],
    help: 'end a drain, so that the provider takes blocks again',
    default: 'false',
  },
  {
    name: 'force',
    type: type.onOff,
    commands: ['drain'],
    help: 'forget a provider that is not running, and lose the objects that only it holds',
    default: 'false',
  },
  {
    name: 'ifVersion',
    type: type.integer(0),
    commands: ['put', 'replicate', 'del'],
    help: 'only if the key is at this version; 0 means only if it is absent',
  },
  {
    name: 'offset',
    type: type.size(),
    commands: ['get'],
    help: 'start at this byte',
    default: '0',
  },
  {
    name: 'length',
    type: type.size(),
    commands: ['get'],
    help: 'read at most this many bytes',
    otherwise: 'to the end',
  },
  {
    name: 'minVersion',
    type: type.integer(0),
    commands: ['get'],
    help: 'fail unless the key is at this version or a later one',
  },
  {
    name: 'blocks',
    type: type.onOff,
    commands: ['stat'],
    help: 'also show where each block is',
    default: 'false',
  },
  {
    name: 'sizes',
    type: type.listOf(type.size(1)),
    commands: ['bench'],
    help: 'object sizes to measure',
    otherwise: 'a range from small to large',
  },
  {
    name: 'objects',
    type: type.integer(1, 100_000_000),
    commands: ['bench'],
    help: 'objects that the Master holds when it is killed',
    otherwise: '1000000',
  },
  {
    name: 'workingSet',
    type: type.size(MiB),
    commands: ['bench'],
    help: 'bytes to cycle through at each size',
    otherwise: '1GiB',
  },
  {
    name: 'transport',
    type: type.listOf(type.oneOf('local', 'shm', 'tcp')),
    commands: [...CLIENTS, 'bench'],
    help: 'use only these transports',
    otherwise: 'any',
  },
  {
    name: 'timeout',
    type: type.duration('1ms'),
    commands: CLIENTS,
    help: 'how long to wait for the cluster; in a put, get, replicate, drain or flush, for each step',
    default: '30s',
  },
  {
    name: 'json',
    type: type.onOff,
    commands: [...CLIENTS, 'down', 'shm', 'bench'],
    help: 'print the result as JSON',
    default: 'false',
  },
] as const satisfies readonly Setting[];

type Row = (typeof SETTINGS)[number];

export type CommandName = Row['commands'][number];

type RowOf<C, R = Row> = R extends Row ? (C extends R['commands'][number] ? R : never) : never;

/** The values that command C receives. Durations are in milliseconds and sizes in bytes. */
export type SettingsOf<C extends CommandName> = {
  [R in RowOf<C> as R['name']]:
    | ReturnType<R['type']['parse']>
    | (R extends { default: string } | { required: true } ? never : undefined);
};

export function settingsOf(command: string): Setting[] {
  return SETTINGS.filter((setting: Setting) => setting.commands.includes(command));
}

export const keyOf = (name: string) => name.replace(/[A-Z]/g, (c) => `-${c.toLowerCase()}`);
export const flagOf = (name: string) => `--${keyOf(name)}`;
export const variableOf = (name: string) =>
  `TORTE_${keyOf(name).replaceAll('-', '_').toUpperCase()}`;
