# Run by scripts/fuzz, from the repository's root. A target links only the sources that it tries.
OUT := build/fuzz
SANITIZE := -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all
FLAGS := -std=c++20 -O1 -gline-tables-only -Wall -Wextra -Werror -Inative -MMD
objects = $(patsubst %,$(OUT)/objects/%.o,$(1))
CHECKSUM := $(call objects,checksum/checksum checksum/checksum_x86 checksum/checksum_arm64)

$(OUT)/wire: $(CHECKSUM) \
  $(call objects,fuzz/wire transports/wire engine/transfer engine/request engine/hmac)
$(OUT)/headers: $(CHECKSUM) $(call objects,fuzz/headers disk/disk_header)
# Tracing the checksum's comparisons would guide nothing, and take most of the time.
$(CHECKSUM): FLAGS += -fno-sanitize=fuzzer

$(OUT)/wire $(OUT)/headers:
	clang++ $(SANITIZE) $^ -o $@

$(OUT)/objects/%.o: native/%.cc native/fuzz/Makefile
	mkdir -p $(@D)
	clang++ $(SANITIZE) $(FLAGS) -c $< -o $@

-include $(wildcard $(OUT)/objects/*/*.d)
