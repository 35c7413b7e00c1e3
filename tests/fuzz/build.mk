# Builds the fuzz targets into $(OUT). tests/fuzz/run calls it, from the top of the source tree.
# They need clang and instrumented objects, so they share nothing with the ordinary build.

FUZZ_CC ?= clang
PACKAGES = libxxhash sqlite3 liburcu-bp lua5.4
SANITIZE = -fsanitize=address,undefined -fno-sanitize-recover=all
FLAGS := -std=gnu11 -pthread -O1 -gline-tables-only -I. -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 \
	-Wall -Wextra $(SANITIZE) $(shell pkg-config --cflags $(PACKAGES))
LIBS := $(shell pkg-config --libs $(PACKAGES)) -laio

SOURCES = $(wildcard base/*.c engines/*.c engines/*/*.c catalog/*.c feed/*.c txn/*.c recovery/*.c \
	fs/tree/*.c fs/index/*.c fs/batch/*.c fs/procs/*.c check/*.c) cluster/install.c \
	cluster/membership.c tests/fuzz/harness.c
OBJECTS = $(SOURCES:%.c=$(OUT)/objects/%.o)
TARGETS = $(patsubst tests/fuzz/%.c,$(OUT)/%,$(wildcard tests/fuzz/fuzz_*.c))

.PHONY: all
.SECONDARY:
all: $(TARGETS) $(OUT)/seeds

$(OUT)/objects/%.o: %.c tests/fuzz/build.mk
	@mkdir -p $(@D)
	$(FUZZ_CC) $(FLAGS) -fsanitize=fuzzer-no-link -MMD -MP -c $< -o $@

$(OUT)/fuzz_%: $(OUT)/objects/tests/fuzz/fuzz_%.o $(OBJECTS)
	$(FUZZ_CC) $(FLAGS) -fsanitize=fuzzer $^ $(LIBS) -o $@

$(OUT)/seeds: $(OUT)/objects/tests/fuzz/seeds.o $(OBJECTS)
	$(FUZZ_CC) $(FLAGS) $^ $(LIBS) -o $@

-include $(OBJECTS:.o=.d) $(wildcard $(OUT)/objects/tests/fuzz/*.d)
