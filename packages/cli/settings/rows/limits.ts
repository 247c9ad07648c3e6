// The rows of the settings table that bound what one client may hold.
import { DEFAULT_CLIENTS_PER_ADDRESS, MAX_MEMBERS } from '../../../protocol/limits';
import * as type from '../types';

export const LIMIT_SETTINGS = [
  {
    name: 'clientsPerAddress',
    type: type.integer(1, MAX_MEMBERS),
    commands: ['up', 'master'],
    help: 'how many clients and providers may share one IP address; raise it behind a proxy',
    otherwise: `${DEFAULT_CLIENTS_PER_ADDRESS}, or fewer under a low limit on open files`,
  },
  {
    name: 'writeGrace',
    type: type.duration('1ms'),
    commands: ['up', 'master'],
    help: "how long one client's unfinished puts may fill over a quarter of a tier while others are refused room",
    default: '10m',
  },
] as const;
