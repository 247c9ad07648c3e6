// The rows of the settings table for tokens and TLS. No flag takes a secret, since `ps` shows flags.
import * as type from '../types';
import { CLIENTS } from './client';
import { SERVERS } from './server';

const ALL = [...SERVERS, ...CLIENTS, 'down', 'bench', 'doctor'] as const;

export const ACCESS_SETTINGS = [
  {
    name: 'tokenFile',
    type: type.path('FILE'),
    commands: ALL,
    help: 'the tokens that a server accepts and a caller presents: lines of ROLE[,ROLE] TOKEN, or one bare token',
    otherwise: 'servers ask for no token, and clients present $TORTE_TOKEN',
  },
  {
    name: 'tls',
    type: type.onOff,
    commands: ALL,
    help: "call servers over TLS, trusting the system's roots; every other --tls setting implies it",
    default: 'false',
  },
  {
    name: 'tlsCa',
    type: type.path('FILE'),
    commands: ALL,
    help: 'trust the certificates that this authority has signed',
  },
  {
    name: 'tlsCert',
    type: type.path('FILE'),
    commands: ALL,
    help: 'the certificate to serve TLS with, and to present when calling',
  },
  {
    name: 'tlsKey',
    type: type.path('FILE'),
    commands: ALL,
    help: 'the private key of --tls-cert',
  },
  {
    name: 'tlsServerName',
    type: type.label,
    commands: ALL,
    help: "the name that every Master's and provider's certificate must have",
    otherwise: 'the host in its address',
  },
  {
    name: 'tlsMutual',
    type: type.onOff,
    commands: SERVERS,
    help: 'admit only callers with a certificate signed by --tls-ca',
    default: 'false',
  },
] as const;
