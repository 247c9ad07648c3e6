// Pairs local NICs with remote ones: in order within each link layer, repeating the shorter list.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

namespace torte::rdma {

// Each list says of its NICs whether they are on Ethernet. Returns local and remote indexes.
inline std::vector<std::pair<size_t, size_t>> pair_nics(const std::vector<bool>& local,
                                                        const std::vector<bool>& remote) {
  std::vector<std::pair<size_t, size_t>> pairs;
  for (const bool ethernet : {false, true}) {
    const auto on_layer = [&](const std::vector<bool>& nics) {
      std::vector<size_t> indexes;
      for (size_t i = 0; i < nics.size(); i++) {
        if (nics[i] == ethernet) indexes.push_back(i);
      }
      return indexes;
    };
    const auto ours = on_layer(local), theirs = on_layer(remote);
    if (ours.empty() || theirs.empty()) continue;
    for (size_t i = 0; i < std::max(ours.size(), theirs.size()); i++) {
      pairs.emplace_back(ours[i % ours.size()], theirs[i % theirs.size()]);
    }
  }
  return pairs;
}

}  // namespace torte::rdma
