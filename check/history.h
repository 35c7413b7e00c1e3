/* Reads all that the change feed keeps, which reports any damage in it. */
#pragma once

#include "check/check.h"
#include "txn/manager.h"

MUST_CHECK int history_verify(struct manager *manager, const struct check_options *options);
