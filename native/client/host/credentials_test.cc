// What test/client/scenarios/security.test.ts cannot see: the environment's defaults, the tokens
// that a call carries, and warnings.
#include "client/host/credentials.h"

#include <gtest/gtest.h>

#include <filesystem>
#include <fstream>

namespace torte::client {
namespace {

class CredentialsTest : public testing::Test {
 protected:
  CredentialsTest() { clean(); }
  ~CredentialsTest() override { clean(); }

  void clean() {
    for (const char* name : {"TORTE_TOKEN", "TORTE_TOKEN_FILE", "TORTE_TLS", "TORTE_TLS_CA",
                             "TORTE_TLS_CERT", "TORTE_TLS_KEY", "TORTE_TLS_SERVER_NAME"}) {
      unsetenv(name);
    }
    std::filesystem::remove(file);
  }

  const char* save(const std::string& text) {
    std::ofstream(file) << text;
    return file.c_str();
  }

  static std::string refusal_of(const torte_client_options& given) {
    try {
      Credentials{given};
      return "";
    } catch (const std::invalid_argument& problem) {
      return problem.what();
    }
  }

  const std::string file = testing::TempDir() + "torte-tokens-" + std::to_string(getpid());
  Warnings warnings;
};

TEST_F(CredentialsTest, AnArgumentWinsOverTheFileVariableAndThatOverTheTokenVariable) {
  EXPECT_TRUE(Credentials(torte_client_options{}).metadata().empty());
  setenv("TORTE_TOKEN", "variable\n", 1);
  EXPECT_EQ(Credentials(torte_client_options{}).token(), "variable");
  setenv("TORTE_TOKEN_FILE",
         save("provider other\nadmin\xc2\xa0"
              "file # ours\n"),
         1);
  EXPECT_EQ(Credentials(torte_client_options{}).token(), "file");
  EXPECT_EQ(Credentials(torte_client_options{.token = "argument"}).token(), "argument");
  EXPECT_EQ(refusal_of({.token = "a", .token_file = "b"}), "give token or token_file, not both");
}

TEST_F(CredentialsTest, ATlsVariableTurnsTlsOnUnlessItIsRefused) {
  setenv("TORTE_TLS", "Off", 1);
  EXPECT_FALSE(Credentials(torte_client_options{}).tls());
  setenv("TORTE_TLS", "perhaps", 1);
  EXPECT_EQ(refusal_of({}), "TORTE_TLS must be true or false");
  setenv("TORTE_TLS_SERVER_NAME", "torte", 1);
  EXPECT_EQ(Credentials(torte_client_options{}).tls().value().server_name(), "torte");
  EXPECT_FALSE(Credentials(torte_client_options{.no_tls = 1}).tls());
}

TEST_F(CredentialsTest, ACallCarriesTheLastFourTokens) {
  Credentials credentials(torte_client_options{.token_file = save("a")});
  for (const char* token : {"b", "c", "d", "e", "c", "c"}) {
    save(token);
    credentials.reload_token(warnings);
  }
  const std::vector metadata = credentials.metadata();
  ASSERT_EQ(metadata.size(), 2);
  EXPECT_EQ(metadata[0].value, "Bearer c");
  EXPECT_EQ(metadata[1].value, "e d b");
}

TEST_F(CredentialsTest, ABadEditKeepsTheOldTokenAndIsWarnedOfOnce) {
  Credentials credentials(torte_client_options{.token_file = save("good")});
  save("client \"s3cret\"");
  credentials.reload_token(warnings);
  credentials.reload_token(warnings);
  EXPECT_EQ(credentials.token(), "good");
  EXPECT_EQ(warnings.take(),
            "keeping the old token: " + file + ":1: the token is in quotes: write it without them");
  EXPECT_EQ(warnings.take(), std::nullopt);
}

TEST_F(CredentialsTest, BadPemIsNamedAndNeverQuoted) {
  const auto refusal = [](torte_tls tls) { return refusal_of({.tls = &tls}); };
  EXPECT_EQ(refusal({.ca = "a\ns3cret"}),
            "the TLS CA has no \"BEGIN CERTIFICATE\" line: give a PEM certificate");
  EXPECT_EQ(refusal({.ca = save("# ours\n-----BEGIN CERTIFICATE-----\ns3cret\n")}),
            file + ":2: the certificate is damaged or cut short");
  EXPECT_EQ(refusal({.key = "-----BEGIN PRIVATE KEY-----\ns3cret"}),
            "a TLS certificate and its key go together: give both cert and key");
}

}  // namespace
}  // namespace torte::client
