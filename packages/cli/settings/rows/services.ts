// The rows of the settings table for reaching etcd and Redis.
import * as type from '../types';
import { SERVERS } from './server';

const FILE = type.path('FILE');

export const SERVICE_SETTINGS = [
  {
    name: 'etcdCa',
    type: FILE,
    commands: ['master'],
    help: "the authority that signs etcd's certificates, in PEM",
    otherwise: "the system's roots",
  },
  {
    name: 'etcdCert',
    type: FILE,
    commands: ['master'],
    help: 'the client certificate to present to etcd, in PEM',
  },
  { name: 'etcdKey', type: FILE, commands: ['master'], help: 'the key of --etcd-cert, in PEM' },
  {
    name: 'etcdUser',
    type: type.label,
    commands: ['master'],
    help: 'log in to etcd as this user',
  },
  {
    name: 'etcdPasswordFile',
    type: FILE,
    commands: ['master'],
    help: 'a file that holds the password of --etcd-user',
  },
  {
    name: 'redisCa',
    type: FILE,
    commands: SERVERS,
    help: "the authority that signs Redis's certificate, in PEM",
    otherwise: "the system's roots",
  },
  {
    name: 'redisCert',
    type: FILE,
    commands: SERVERS,
    help: 'the client certificate to present to Redis, in PEM',
  },
  { name: 'redisKey', type: FILE, commands: SERVERS, help: 'the key of --redis-cert, in PEM' },
  {
    name: 'redisPasswordFile',
    type: FILE,
    commands: ['up', 'master'],
    help: 'a file that holds the password for --redis; providers are told it',
  },
] as const;
