// Parses and formats HOST:PORT addresses.

import { BlockList, isIP } from 'node:net';
import { hostname } from 'node:os';
import { TorteError } from './errors';
import { quoteKey } from './quoting';

export interface Address {
  host: string;
  port: number;
}

const ADDRESS = /^(?:\[([0-9a-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i;

export function parseAddress(text: string): Address {
  const match = ADDRESS.exec(text.trim());
  if (!match || Number(match[3]) > 65_535) {
    throw new TorteError(
      'INVALID',
      `${quoteKey(text)} is not an address: write HOST:PORT, such as 127.0.0.1:7400 or [::1]:7400`,
    );
  }
  return { host: match[1] || match[2], port: Number(match[3]) };
}

export function formatAddress(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Reads comma-separated addresses. */
export function parseAddressList(text: string): string[] {
  return text.split(',').map((entry) => {
    const { host, port } = parseAddress(entry);
    return formatAddress(host, port);
  });
}

const LOOPBACK_OF_WILDCARD = new Map([
  ['0.0.0.0', '127.0.0.1'],
  ['::', '::1'],
]);

const loopback = new BlockList();
loopback.addSubnet('127.0.0.0', 8);
loopback.addAddress('::1', 'ipv6');

export function isLoopback(host: string): boolean {
  const family = isIP(host);
  return family ? loopback.check(host, family === 6 ? 'ipv6' : 'ipv4') : host === 'localhost';
}

/** How this machine reaches a server that listens on `address`, which may be a wildcard. */
export function reachable(address: string): string {
  const { host, port } = parseAddress(address);
  return formatAddress(LOOPBACK_OF_WILDCARD.get(host) ?? host, port);
}

/** Where others reach a listener. `advertise` is a host, or a host and a port. */
export function advertisedAddress(bound: Address, advertise: string | undefined): Address {
  if (advertise === undefined) {
    const wildcard = LOOPBACK_OF_WILDCARD.has(bound.host);
    return { host: wildcard ? hostname() : bound.host, port: bound.port };
  }
  if (isIP(advertise)) return { host: advertise, port: bound.port };
  const { host, port } = parseAddress(/:\d+$/.test(advertise) ? advertise : `${advertise}:0`);
  return { host, port: port || bound.port };
}
