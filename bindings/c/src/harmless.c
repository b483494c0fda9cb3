#include "harmless.h"

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

/* The length of the character at `text`, or 0 if that is not UTF-8. mbrtowc would depend on the program's locale. */
static size_t decode(const unsigned char *text, uint32_t *point) {
  static const uint32_t LEAST[] = {0, 0, 0x80, 0x800, 0x10000};
  size_t length = *text < 0x80 ? 1 : *text < 0xc0 ? 0 : *text < 0xe0 ? 2 : *text < 0xf0 ? 3 : *text < 0xf8 ? 4 : 0;
  *point = length > 1 ? *text & (0x7fu >> length) : *text;
  for (size_t at = 1; at < length; at++) {
    if ((text[at] & 0xc0) != 0x80) return 0;
    *point = *point << 6 | (text[at] & 0x3fu);
  }
  return *point < LEAST[length] || *point > 0x10ffff || (*point >= 0xd800 && *point <= 0xdfff) ? 0 : length;
}

static bool is_obeyed(uint32_t point) {
  return point < 0x20 || (point >= 0x7f && point <= 0x9f) || point == 0x61c || point == 0x200e || point == 0x200f ||
         (point >= 0x2028 && point <= 0x202e) || (point >= 0x2066 && point <= 0x2069);
}

void qrmi_make_harmless(char *text) {
  char *kept = text;
  while (*text) {
    uint32_t point;
    size_t length = decode((const unsigned char *)text, &point);
    if (length > 0 && !is_obeyed(point)) kept = (char *)memmove(kept, text, length) + length;
    else *kept++ = strchr("\n\r\t", *text) ? ' ' : '?';
    text += length > 0 ? length : 1;
  }
  *kept = '\0';
}
