// The gRPC reflection service. Parsing the .proto files would take a third of a server's start, so
// it is put off until the first call.

import { join } from 'node:path';
import type {
  MethodDefinition,
  Server,
  ServerDuplexStream,
  ServiceDefinition,
  UntypedServiceImplementation,
} from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { ReflectionService } from '@grpc/reflection';
import { protoPath as healthProtoPath } from 'grpc-health-check';
import { packageRoot } from '../../runtime/package-root';

type Call = ServerDuplexStream<unknown, unknown>;
type Method = MethodDefinition<unknown, unknown> & { handle: (call: Call) => void };

const METHOD = 'ServerReflectionInfo';

/** `protoFile` is under `proto/`. */
export function addReflection(server: Server, protoFile: string): void {
  let methods: Map<string, Method> | undefined;
  for (const version of ['v1', 'v1alpha']) {
    const path = `/grpc.reflection.${version}.ServerReflection/${METHOD}`;
    const method = (): Method => (methods ??= loadMethods(protoFile)).get(path) as Method;
    server.register(
      path,
      (call: Call) => method().handle(call),
      (response: unknown) => method().responseSerialize(response),
      (request: Buffer) => method().requestDeserialize(request),
      'bidi',
    );
  }
}

function loadMethods(protoFile: string): Map<string, Method> {
  const methods = new Map<string, Method>();
  const includeDirs = [join(packageRoot(), 'proto')];
  const protos = loadSync([protoFile, healthProtoPath], { includeDirs });
  new ReflectionService(protos).addToServer({
    addService(definition: ServiceDefinition, handlers: UntypedServiceImplementation) {
      const method = { ...definition[METHOD], handle: handlers[METHOD] } as Method;
      methods.set(method.path, method);
    },
  });
  return methods;
}
