// The rows of the settings table for a server's HTTP port and its log's format.
import { DEFAULT_HTTP } from '../../../protocol/limits';
import * as type from '../types';
import { SERVERS } from './server';

const addressOrOff: type.SettingType<string | false> = {
  ...type.address,
  parse: (text) => !/^(off|false)$/i.test(text.trim()) && type.address.parse(text),
};

export const MONITORING_SETTINGS = [
  {
    name: 'http',
    type: addressOrOff,
    commands: ['up'],
    help: 'where the Master serves its dashboard, metrics and health, or off',
    otherwise: `${DEFAULT_HTTP}, or a free port if that is taken or --listen has port 0`,
  },
  {
    name: 'http',
    type: addressOrOff,
    commands: ['master', 'provider'],
    help: 'serve health, metrics and, on a Master, the dashboard at this address',
    default: 'off',
  },
  {
    name: 'httpFallback',
    type: type.onOff,
    commands: ['master', 'provider'],
    help: 'if the port of --http is taken, serve on a free one',
  },
  {
    name: 'httpHosts',
    type: type.listOf(type.label),
    commands: SERVERS,
    help: 'further host names that --http answers to when there are no tokens',
  },
  {
    name: 'logFormat',
    type: type.oneOf('auto', 'json', 'text'),
    commands: SERVERS,
    help: 'how the log is written; auto is text at a terminal, and JSON lines elsewhere',
    default: 'auto',
  },
] as const;
