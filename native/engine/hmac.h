// HMAC-SHA-256 (RFC 2104), with which a provider checks a credential without asking the Master.
#pragma once

#include <array>
#include <cstddef>
#include <span>

namespace torte {

using Digest = std::array<std::byte, 32>;

Digest hmac_sha256(std::span<const std::byte> key, std::span<const std::byte> message);

// Takes the same time wherever the digests differ.
bool digests_equal(const Digest& a, const Digest& b);

}  // namespace torte
