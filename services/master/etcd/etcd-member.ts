// One member of etcd, and this Master's login to it. etcd3's own login has no deadline, leaks a
// connection each time, and knows only one of the ways in which etcd says that a token is stale.

import {
  Channel,
  InterceptingCall,
  type CallOptions,
  type ChannelOptions,
  type Interceptor,
} from '@grpc/grpc-js';
import type { Etcd3, IOptions } from 'etcd3';
import { parseAddress } from '../../../packages/runtime/address';
import { messageOf } from '../../../packages/runtime/errors';
import { channelCredentials } from '../../../packages/protocol/grpc/tls';
import type { TlsMaterial } from '../../../packages/protocol/auth/tls-material';

export interface EtcdLogin {
  /** For https members. Asked at each handshake. */
  tls?: () => TlsMaterial;
  user?: { name: string; password: () => string };
}

type Policy = NonNullable<IOptions['faultHandling']>['global'] & object;

/** etcd hashes the password, which is slow on purpose. */
const LOGIN_TIMEOUT_MS = 5000;
/** The token has expired or was lost in a restart, roles have changed, or there is none yet. */
const STALE_TOKEN = /invalid auth token|revision (of|in) .* is old|user name is empty/;

export class EtcdMember {
  private readonly client: Etcd3;
  private token?: string;
  private loggingIn?: Promise<void>;

  constructor(
    Client: typeof Etcd3,
    url: string,
    private readonly login: EtcdLogin,
  ) {
    this.client = new Client(this.optionsFor(url));
  }

  /** etcd does nothing for a stale token, so asking again is safe. */
  async ask<T>(question: (client: Etcd3) => Promise<T>): Promise<T> {
    const { user } = this.login;
    if (!user) return question(this.client);
    if (this.token === undefined) await this.logIn(user);
    const { token } = this;
    try {
      return await question(this.client);
    } catch (error) {
      if (!STALE_TOKEN.test(messageOf(error))) throw error;
      if (this.token === token || this.loggingIn) await this.logIn(user);
      return question(this.client);
    }
  }

  close(): void {
    this.client.close();
  }

  private logIn({ name, password }: NonNullable<EtcdLogin['user']>): Promise<void> {
    this.token = undefined;
    return (this.loggingIn ??= this.client.auth
      .authenticate({ name, password: password() }, within(LOGIN_TIMEOUT_MS))
      .then(
        ({ token }) => void (this.token = token),
        (error: unknown) => {
          // Masters can thus be given their user before etcd demands one.
          if (!messageOf(error).includes('authentication is not enabled')) throw error;
          this.token = '';
        },
      )
      .finally(() => (this.loggingIn = undefined)));
  }

  private optionsFor(url: string): IOptions {
    // etcd3 would otherwise retry by itself, and shun a member for seconds after it is back.
    const once = { execute: (call: () => unknown) => Promise.resolve().then(call) } as Policy;
    const { tls = () => ({}) } = this.login;
    const caller = {
      serverName: undefined,
      get tls() {
        return url.startsWith('https:') ? tls() : undefined;
      },
    };
    const credentials = channelCredentials(caller, parseAddress(url.replace(/^.*\/\//, '')).host);
    return {
      hosts: url,
      faultHandling: { global: once, host: () => once },
      grpcOptions: {
        // etcd3's own credentials would keep the certificates that they began with.
        channelFactoryOverride: (target: string, _: unknown, options: ChannelOptions) =>
          new Channel(target, credentials, options),
        interceptors: this.login.user ? [this.withToken] : [],
        'grpc.max_receive_message_length': -1,
        'grpc-node.max_session_memory': Number.MAX_SAFE_INTEGER,
        'grpc.initial_reconnect_backoff_ms': 100,
        'grpc.max_reconnect_backoff_ms': 500,
        'grpc.service_config_disable_resolution': 1,
        'grpc.enable_http_proxy': 0,
        'grpc.enable_channelz': 0,
      },
    };
  }

  private readonly withToken: Interceptor = (options, nextCall) =>
    new InterceptingCall(nextCall(options), {
      start: (metadata, _, next) => {
        if (this.token) metadata.set('token', this.token);
        next(metadata, {
          // On these words etcd3 would repeat the call, with the same token, without end.
          onReceiveStatus: (status, pass) =>
            pass({
              ...status,
              details: status.details.replace(/etcdserver: (?=invalid auth)/, ''),
            }),
        });
      },
    });
}

export function within(timeoutMs: number): CallOptions {
  return { deadline: Date.now() + timeoutMs };
}
