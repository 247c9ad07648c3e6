// Every transport in this build, in order of preference.

#include "engine/engine.h"
#include "nvmeof/nvmeof_transport.h"
#include "rdma/rdma.h"
#include "transports/local_transport.h"
#include "transports/shm_transport.h"
#include "transports/tcp/transport.h"

namespace torte {

std::vector<std::unique_ptr<Transport>> make_transports(const EngineOptions& options,
                                                        LoopGroup& loops, CopyPool& copy_pool) {
  std::vector<std::unique_ptr<Transport>> transports;
  transports.push_back(std::make_unique<LocalTransport>(loops, copy_pool, options.stall));
  transports.push_back(std::make_unique<ShmTransport>(loops, copy_pool, options));
  transports.push_back(std::make_unique<NvmeofTransport>(loops, options));
  transports.push_back(rdma::make_transport(loops, options));
  transports.push_back(std::make_unique<TcpTransport>(loops, options));
  std::erase_if(transports,
                [&](const auto& transport) { return !options.allows(transport->name()); });
  return transports;
}

}  // namespace torte
