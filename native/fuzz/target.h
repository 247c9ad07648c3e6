// What the libFuzzer targets share. Each makes its own seeds with the product's encoders, so no
// corpus is stored and none goes stale.
#pragma once

#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <span>
#include <string>
#include <vector>

#define HOLDS(property)                                                                \
  do {                                                                                 \
    if (property) break;                                                               \
    std::fprintf(stderr, "%s:%d: does not hold: %s\n", __FILE__, __LINE__, #property); \
    std::abort();                                                                      \
  } while (false)

namespace torte::fuzz {

using Bytes = std::span<const std::byte>;
using Seed = std::vector<std::byte>;

template <typename... Parts>
Seed seed_of(const Parts&... parts) {
  Seed seed;
  for (const Bytes part : {std::as_bytes(std::span(&parts, 1))...}) {
    seed.insert(seed.end(), part.begin(), part.end());
  }
  return seed;
}

// Into the directory that follows --seeds=, a flag that libFuzzer ignores.
inline void write_seeds(std::span<char*> arguments, const std::vector<Seed>& seeds) {
  const std::string flag = "--seeds=";
  for (const std::string argument : arguments) {
    if (!argument.starts_with(flag)) continue;
    for (size_t i = 0; i < seeds.size(); i++) {
      std::ofstream file(argument.substr(flag.size()) + "/seed-" + std::to_string(i));
      HOLDS(file.write(reinterpret_cast<const char*>(seeds[i].data()), seeds[i].size()));
    }
  }
}

}  // namespace torte::fuzz
