/* Reads a file as people save it, by the rules in docs/files.md. It guesses at no code page. */
#ifndef QRMI_SAVED_H
#define QRMI_SAVED_H

#include "failure.h"

/* Stands for each byte that is not UTF-8. Whether that matters is for the caller to say. */
#define QRMI_DOUBT "\xef\xbf\xbd"
#define QRMI_HARD_SPACE "\xc2\xa0"

/* UTF-8 with no marks, and lines that end in "\n". The caller frees it. */
char *qrmi_saved_text(const char *path, struct qrmi_failure *failure);

/* Always false. `at` is where in `text` a doubt matters. */
bool qrmi_fail_for_doubt(struct qrmi_failure *failure, const char *path, const char *text, const char *at);

#endif
