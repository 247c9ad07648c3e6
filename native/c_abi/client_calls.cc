// The calls of torte_client.h that open and close a client.
#include <unistd.h>

#include "c_abi/client_handles.h"
#include "c_abi/failure.h"
#include "c_abi/options.h"
#include "c_abi/text.h"

namespace torte::c_abi {
namespace {

constexpr const char* kDefaultMaster = "127.0.0.1:7400";
constexpr double kDefaultTimeoutMs = 30'000;

std::string check_address(std::string address) {
  address.erase(0, address.find_first_not_of(" \t\r\n"));
  address.erase(address.find_last_not_of(" \t\r\n") + 1);
  const size_t colon = address.rfind(':');
  const std::string_view host = std::string_view(address).substr(0, colon);
  const std::string port = colon == std::string::npos ? "" : address.substr(colon + 1);
  const bool bracketed = host.size() > 2 && host.front() == '[' && host.back() == ']';
  const bool has_host = bracketed || (!host.empty() && host.find_first_of(":/[] \t") == host.npos);
  const bool has_port = !port.empty() && port.size() <= 5 &&
                        port.find_first_not_of("0123456789") == port.npos &&
                        std::stoi(port) <= UINT16_MAX;
  if (has_host && has_port) return address;
  throw std::invalid_argument(quote_key(address) + " is not an address: write HOST:PORT, such as " +
                              kDefaultMaster);
}

client::Settings settings_of(const torte_client_options& given) {
  const char* master = given.master ? given.master : getenv("TORTE_MASTER");
  if (!given.master && (!master || !*master)) master = kDefaultMaster;
  client::Settings settings{list_of(master), string_of(given.host), string_of(given.zone),
                            given.timeout_ms == 0 ? kDefaultTimeoutMs : given.timeout_ms};
  insist(settings.timeout_ms > 0, "timeout_ms must be above 0, or 0 for the default");
  if (settings.addresses.empty()) settings.addresses.emplace_back();
  for (std::string& address : settings.addresses) address = check_address(address);
  char name[256] = {};
  if (settings.host.empty() && gethostname(name, sizeof name - 1) == 0) settings.host = name;
  return settings;
}

}  // namespace

extern "C" {

const char* torte_code_name(torte_code code) { return client::name_of(code); }

torte_client* torte_client_open(const torte_client_options* options, torte_error* error) {
  return guarded<torte_client*>(error, nullptr, [&] {
    close_descriptors_in_children();
    const torte_client_options given = options ? *options : torte_client_options{};
    return new torte_client{std::make_shared<client::Client>(
        settings_of(given), client::Credentials(given), options_of(given.engine))};
  });
}

torte_client* torte_connect(const torte_client_options* options, torte_error* error) {
  torte_client* client = torte_client_open(options, error);
  if (!client) return nullptr;
  const torte_request join{.operation = TORTE_JOIN};
  torte_item item{};
  torte_call* call = torte_run(client, &join, &item, 1, error);
  const bool joined = call && item.code == TORTE_OK;
  if (call && !joined) describe(Refusal(torte_code_name(item.code), item.message), error);
  torte_call_free(call);
  if (joined) return client;
  torte_client_free(client);
  return nullptr;
}

int torte_client_connected(torte_client* client) { return client && client->client->connected(); }

char* torte_client_report(torte_client* client) {
  if (!client) return nullptr;
  const pb::TransportReport report = client->client->moved();
  std::map<std::string, uint64_t> moved;
  for (const std::string& name : EngineOptions().transports) moved[name] = 0;
  for (const auto& [name, bytes] : report.bytes_by_transport) moved[name] = bytes;
  return text_for_caller([&] { return json_report(moved, report.fallbacks); });
}

char* torte_client_warning(torte_client* client) {
  const std::optional<std::string> warning = client ? client->client->take_warning() : std::nullopt;
  return warning ? text_for_caller([&] { return *warning; }) : nullptr;
}

void torte_client_shut_down(torte_client* client) {
  if (client) client->client->shut_down();
}

void torte_client_close(torte_client* client) {
  if (client) client->client->close();
}

void torte_client_free(torte_client* client) {
  torte_client_close(client);
  delete client;
}

}  // extern "C"

}  // namespace torte::c_abi
