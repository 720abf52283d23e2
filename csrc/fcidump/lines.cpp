#include "fcidump/lines.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <stdexcept>

namespace icipt2::fcidump {
namespace {

constexpr std::size_t kMaxField = 64;

[[noreturn]] void refuse(const std::string& cause) { throw std::invalid_argument(cause); }

bool is_digit(char c) { return c >= '0' && c <= '9'; }
bool is_sign(char c) { return c == '+' || c == '-'; }
bool is_comment(char c) { return c == '!' || c == '#'; }
bool is_separator(char c) {
  return c == ' ' || c == '\t' || c == '\r' || c == ',' || c == '(' || c == ')' || c == '\x1a';
}
bool is_integer(std::string_view field) {
  return std::all_of(field.begin(), field.end(), is_digit);
}

// Fortran writes D for E, and leaves the letter out before an exponent of three digits.
double parse_fortran_number(std::string_view field) {
  std::string text;
  for (const char c : field) {
    if (is_sign(c) && !text.empty() && is_digit(text.back())) text += 'e';
    text += c == 'd' || c == 'D' ? 'e' : c;
  }
  char* end = nullptr;
  const double value = std::strtod(text.c_str(), &end);
  if (end != text.c_str() + text.size()) refuse("the value is not a number");
  return value;
}

double parse_number(std::string_view field) {
#ifdef __cpp_lib_to_chars
  if (field.size() <= kMaxField) {
    char text[kMaxField];
    const char* end = std::transform(field.begin(), field.end(), text,
                                     [](char c) { return c == 'd' || c == 'D' ? 'e' : c; });
    double value;
    const auto result = std::from_chars(text, end, value);
    if (result.ec == std::errc() && result.ptr == end) return value;
  }
#endif
  return parse_fortran_number(field);
}

std::int16_t parse_index(std::string_view field, int norb) {
  const char* end = field.data() + field.size();
  int index = -1;
  if (std::from_chars(field.data(), end, index).ptr != end) {
    refuse("the line does not end in four whole numbers");
  }
  if (index < 0 || index > norb) {
    refuse("index " + std::string(field.substr(0, kMaxField)) +
           " is out of the range 1 to NORB=" + std::to_string(norb));
  }
  return static_cast<std::int16_t>(index);
}

char* format_number(char* text, double value) {
#ifdef __cpp_lib_to_chars
  return std::to_chars(text, text + kMaxField, value, std::chars_format::scientific).ptr;
#else
  return text + std::snprintf(text, kMaxField, "%.16e", value);
#endif
}

}  // namespace

bool parse_line(std::string_view text, int norb, Line& line) {
  std::array<std::string_view, 6> fields;
  std::size_t count = 0;
  bool parentheses = false;
  for (std::size_t at = 0; at < text.size() && !is_comment(text[at]);) {
    if (is_separator(text[at])) {
      parentheses |= text[at++] == '(';
      continue;
    }
    const std::size_t begin = at;
    while (at < text.size() && !is_separator(text[at]) && !is_comment(text[at])) ++at;
    if (count == fields.size()) refuse("there are more fields than in 're im i j k l'");
    fields[count++] = text.substr(begin, at - begin);
  }
  if (!count) return false;
  if (count < (parentheses ? 6 : 5)) {
    refuse("a value and four indices are needed; is the file truncated?");
  }

  line.complex = count == 6;
  if (line.complex && !parentheses && is_integer(fields[0].substr(is_sign(fields[0][0]))) &&
      fields[1].data()[-1] == ',') {
    refuse("the value has a decimal comma; write a point, or (re,im) for a complex value");
  }
  line.value = {parse_number(fields[0]), line.complex ? parse_number(fields[1]) : 0.0};
  if (!std::isfinite(line.value.real()) || !std::isfinite(line.value.imag())) {
    refuse("the value is NaN or infinite");
  }
  for (int k = 0; k < 4; ++k) line.indices[k] = parse_index(fields[count - 4 + k], norb);
  const auto [i, j, k, l] = line.indices;
  if ((!i && j) || (!j && k) || (!k != !l)) {
    refuse("indices count from 1, and 0 stands only in 'i j 0 0', 'i 0 0 0' and '0 0 0 0'");
  }
  return true;
}

void append_line(std::string& text, Complex value, const Indices& indices, bool parentheses) {
  char buffer[3 * kMaxField];
  char* end = buffer;
  if (parentheses) *end++ = '(';
  end = format_number(end, value.real());
  *end++ = parentheses ? ',' : ' ';
  end = format_number(end, value.imag() + 0.0);  // no negative zero
  if (parentheses) *end++ = ')';
  for (const std::int16_t index : indices) {
    *end++ = ' ';
    end = std::to_chars(end, end + 6, index).ptr;
  }
  *end++ = '\n';
  text.append(buffer, end);
}

}  // namespace icipt2::fcidump
