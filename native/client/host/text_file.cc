#include "client/host/text_file.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <filesystem>

#include "client/limits.h"
#include "engine/fd.h"
#include "engine/text.h"

namespace torte::client {
namespace {

constexpr size_t kMaxTextFileBytes = kMiB;
constexpr char32_t kUndecodable = 0xfffd;
constexpr char32_t kByteOrderMark = 0xfeff;

std::string read_bytes(const std::string& path, const std::string& kind) {
  const Fd file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  std::string bytes;
  char chunk[16 * kKiB];
  while (bytes.size() <= kMaxTextFileBytes) {
    const ssize_t count = file ? read(file.get(), chunk, sizeof chunk) : -1;
    if (count == 0) return bytes;
    if (count > 0) {
      bytes.append(chunk, count);
    } else if (!file || errno != EINTR) {
      const std::string cause = error_text(errno);
      throw std::invalid_argument("cannot read the " + kind + " " + shown_path(path) + ": " +
                                  cause);
    }
  }
  throw std::invalid_argument(shown_path(path) + " is over 1 MiB, the limit for a " + kind);
}

char32_t take_utf8(std::string_view& rest) {
  const std::string_view bytes = take_character(rest);
  char32_t point = static_cast<uint8_t>(bytes[0]);
  if (bytes.size() > 1) point &= 0x7f >> bytes.size();
  for (const char byte : bytes.substr(1)) point = point << 6 | (byte & 0x3f);
  return point;
}

// A surrogate pair gives its first half, which is enough to tell that it is not ASCII.
char32_t take_utf16(std::string_view& rest, bool big_endian) {
  const auto take_unit = [&]() -> char32_t {
    const std::string_view bytes = rest.substr(0, 2);
    rest.remove_prefix(bytes.size());
    if (bytes.size() < 2) return kUndecodable;
    return static_cast<uint8_t>(bytes[!big_endian]) << 8 | static_cast<uint8_t>(bytes[big_endian]);
  };
  const char32_t unit = take_unit();
  if ((unit & 0xf800) != 0xd800) return unit;
  return unit < 0xdc00 && (take_unit() & 0xfc00) == 0xdc00 ? unit : kUndecodable;
}

bool is_white_space(char32_t point) {
  constexpr std::u32string_view kOthers = U"\t\v\f\x85\xa0\x1680\x2028\x2029\x202f\x205f\x3000";
  return (point >= 0x2000 && point <= 0x200a) || kOthers.find(point) != kOthers.npos;
}

}  // namespace

std::string read_text_file(const std::string& path, const std::string& kind) {
  const std::string bytes = read_bytes(path, kind);
  const bool big_endian = bytes.starts_with("\xfe\xff") || bytes.starts_with('\0');
  const bool wide = big_endian || bytes.starts_with("\xff\xfe") || bytes.find('\0') == 1;
  std::string text;
  char32_t previous = 0;
  for (std::string_view rest = bytes; !rest.empty();) {
    const char32_t point = wide ? take_utf16(rest, big_endian) : take_utf8(rest);
    if (point == kUndecodable || point == 0) {
      throw std::invalid_argument(shown_path(path) + ":" +
                                  std::to_string(std::ranges::count(text, '\n') + 1) +
                                  ": not UTF-8 or UTF-16: save it as UTF-8");
    }
    if (std::exchange(previous, point) == '\r' && point == '\n') continue;
    // Files joined with cat keep a mark each.
    if (point == kByteOrderMark && (text.empty() || text.back() == '\n')) continue;
    text += point == '\r' ? '\n' : is_white_space(point) ? ' ' : std::min<char32_t>(point, 0x7f);
  }
  return text;
}

bool can_reread(const std::string& path) {
  struct stat status;
  return stat(path.c_str(), &status) != 0 || S_ISREG(status.st_mode);
}

std::string absolute_path(const std::string& path) {
  std::error_code failed;
  const std::string absolute = std::filesystem::absolute(path, failed);
  return failed ? path : absolute;
}

std::string shown_path(const std::string& path) {
  const auto is_control = [](uint8_t byte) { return byte < ' ' || byte == 0x7f; };
  return std::ranges::any_of(path, is_control) ? quote_key(path) : path;
}

std::string_view trimmed(std::string_view text) {
  constexpr std::string_view kSpaces = " \t\n\v\f\r";
  text.remove_prefix(std::min(text.size(), text.find_first_not_of(kSpaces)));
  return text.substr(0, text.find_last_not_of(kSpaces) + 1);
}

std::vector<std::string_view> split_at(char separator, std::string_view text) {
  std::vector<std::string_view> parts;
  for (size_t end; (end = text.find(separator)) != text.npos; text.remove_prefix(end + 1)) {
    parts.push_back(text.substr(0, end));
  }
  parts.push_back(text);
  return parts;
}

std::string lower_case(std::string_view text) {
  std::string lower(text);
  for (char& each : lower) each += each >= 'A' && each <= 'Z' ? 'a' - 'A' : 0;
  return lower;
}

}  // namespace torte::client
