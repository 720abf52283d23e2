// The lines of integrals of an FCIDUMP file, from text and to text.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

#include "scalar.hpp"

namespace icipt2::fcidump {

using Indices = std::array<std::int16_t, 4>;

struct Line {
  Complex value;
  Indices indices;  // as in the file: from 1, and 0 for none
  bool complex;     // whether an imaginary part was written
};

// False for a blank line or a comment. Throws invalid_argument with the cause for a bad one.
bool parse_line(std::string_view text, int norb, Line& line);

// Appends `re im i j k l`, or `(re,im) i j k l`, with every digit that the value needs.
void append_line(std::string& text, Complex value, const Indices& indices, bool parentheses);

}  // namespace icipt2::fcidump
