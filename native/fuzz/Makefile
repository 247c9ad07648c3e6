# Run by scripts/fuzz, from the repository's root. A target links only the sources that it tries.
OUT := build/fuzz
SANITIZE := -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all
FLAGS := -std=c++20 -O1 -gline-tables-only -Wall -Wextra -Werror -Inative -MMD
objects = $(patsubst %,$(OUT)/objects/%.o,$(1))
CHECKSUM := $(call objects,checksum/checksum checksum/checksum_x86 checksum/checksum_arm64)

$(OUT)/wire: $(CHECKSUM) \
  $(call objects,fuzz/wire transports/wire engine/transfer engine/request engine/hmac)
$(OUT)/headers: $(CHECKSUM) $(call objects,fuzz/headers disk/disk_header)
$(OUT)/client: $(CHECKSUM) $(OUT)/objects/client_core.o \
  $(call objects,engine/transfer engine/request)
# Tracing the checksum's comparisons would guide nothing, and take most of the time.
$(CHECKSUM): FLAGS += -fno-sanitize=fuzzer

$(OUT)/wire $(OUT)/headers $(OUT)/client:
	clang++ $(SANITIZE) $^ -o $@

$(OUT)/objects/%.o: native/%.cc native/fuzz/Makefile
	mkdir -p $(@D)
	clang++ $(SANITIZE) $(FLAGS) -c $< -o $@

# Compiled as one file with its target, and unoptimized, or it would take minutes to build.
CORE := $(filter-out %_test.cc native/client/host/% native/client/testing/%, \
  $(wildcard native/client/*.cc native/client/*/*.cc)) native/engine/text.cc
$(OUT)/objects/client_core.o: native/fuzz/client.cc $(CORE) native/fuzz/Makefile
	mkdir -p $(@D)
	clang++ $(SANITIZE) $(FLAGS) -O0 -Wno-missing-field-initializers $(CORE:%=-include %) -c $< -o $@

-include $(wildcard $(OUT)/objects/*.d $(OUT)/objects/*/*.d)
