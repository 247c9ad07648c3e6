// Unary calls to whichever Master a session is using.

import { callUnary, openClient, type UnaryMethod } from './grpc-client';
import { MasterClient } from './messages';

export class MasterCalls {
  private current?: { address: string; client: MasterClient };

  constructor(private readonly session: { readonly address: string }) {}

  call<Request, Response>(
    method: (client: MasterClient) => UnaryMethod<Request, Response>,
    request: Request,
    timeoutMs: number,
  ): Promise<Response> {
    const { address } = this.session;
    if (this.current?.address !== address) {
      this.close();
      this.current = { address, client: openClient(MasterClient, address) };
    }
    const { client } = this.current;
    return callUnary(`the Master at ${address}`, method(client), request, timeoutMs);
  }

  close(): void {
    this.current?.client.close();
    this.current = undefined;
  }
}
