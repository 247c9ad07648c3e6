#include "c_abi/text.h"

#include <gtest/gtest.h>

#include "c_abi/failure.h"

namespace torte::c_abi {

TEST(CAbiText, EscapesWhatJsonForbids) {
  EXPECT_EQ(json_string(std::string_view("a\"\\\n\x1f\0z", 7)), R"("a\"\\\u000a\u001f\u0000z")");
}

TEST(CAbiText, KeepsUtf8AndReplacesEveryOtherByte) {
  EXPECT_EQ(json_string("é€😀\U0010ffff"), "\"é€😀\U0010ffff\"");
  // A stray continuation, cut short, overlong, a surrogate, above U+10FFFF, and no lead at all.
  for (const std::string_view bytes : {"\x80", "\xe2\x82", "\xc0\xaf", "\xe0\x9f\xbf",
                                       "\xed\xa0\x80", "\xf4\x90\x80\x80", "\xff"}) {
    std::string replaced;
    for (size_t i = 0; i < bytes.size(); i++) replaced += "\ufffd";
    EXPECT_EQ(json_string(bytes), '"' + replaced + '"');
    EXPECT_EQ(json_string(std::string(bytes) + '"'), '"' + replaced + "\\\"\"");
  }
}

TEST(CAbiText, WritesResultsAndReportsInTheDeclaredShape) {
  const Result results[] = {{2, State::failed, {{{Cause::stalled, "\"x\"", 9}, 3, 1ull << 40}}},
                            {5, State::canceled, {}}};
  EXPECT_EQ(json_results(results),
            R"([{"index":2,"state":"FAILED","faults":[{"cause":"stalled","message":"\"x\"",)"
            R"("segmentId":3,"targetOffset":1099511627776,"connectionId":9}]},)"
            R"({"index":5,"state":"CANCELED","faults":[]}])");
  const std::string fallbacks[] = {"a", "b"};
  EXPECT_EQ(json_report({{"shm", 1}, {"tcp", 2}}, fallbacks),
            R"({"bytesByTransport":{"shm":1,"tcp":2},"fallbacks":["a","b"]})");
}

TEST(CAbiText, CutsALongMessageBetweenCharacters) {
  std::string message;
  for (int i = 0; i < 600; i++) message += "é";
  torte_error error;
  describe(std::invalid_argument(message), &error);
  EXPECT_STREQ(error.code, "INVALID");
  EXPECT_EQ(error.message, message.substr(0, 1022));
}

}  // namespace torte::c_abi
