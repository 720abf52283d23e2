// The geminals |pq>, p < q, that number the rows of one stored block, in ascending q.
#pragma once

#include <vector>

namespace icipt2 {

struct GeminalList {
  std::vector<int> p, q;
  bool self_conjugate;
};

}  // namespace icipt2
