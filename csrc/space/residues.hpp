// The connections inside a space. Two determinants are coupled by a k-electron operator only if
// they leave the same residue when k electrons are taken out, so grouping by residue finds every
// coupled pair, and no other, without a search.
#pragma once

#include <cmath>
#include <vector>

#include "buffer.hpp"
#include "space/space.hpp"

namespace icipt2 {

// |determinant> = p+ q+ |residue>, the order of p and q giving the sign. For one electron it is
// p+ |residue> times (-1)^q.
struct Member {
  std::uint32_t determinant;
  Spinor p, q;
};

struct Family {
  std::uint32_t size : 31;
  std::uint32_t halved : 1;  // the residue is its own Kramers partner, in a mirrored search
};

// Families of determinants with one residue each; `members` lists them one after another.
struct Shard {
  std::vector<Family> families;
  std::vector<Member> members;
  std::size_t couplings = 0;

  std::size_t bytes() const {
    return families.size() * sizeof(Family) + members.size() * sizeof(Member);
  }
};

struct ResidueSettings {
  int removed = 2;
  bool mirrored = false;  // keep one residue of each Kramers couple
  unsigned smallest = 2;  // the smallest family kept
  double memory = 1e9;    // bytes of working space
};

// Finds the families of this rank, in passes that each fit the working space.
class ResidueSearch {
 public:
  ResidueSearch(const Team& team, const Determinants& space, const ResidueSettings& settings)
      : space_(space), settings_(settings), nelec_(count_electrons(space)) {
    const double each = settings.removed == 1 ? nelec_ : 0.5 * nelec_ * (nelec_ - 1);
    const double records = each * space.size / (settings.mirrored ? 2 : 1) / team.ranks;
    // Up to eight passes cost little time and save most of the working space.
    const double bytes = records * sizeof(Record);
    const double allowed = std::max(std::min(settings.memory, std::max(bytes / 8, 48e6)), 4e6);
    passes_ = static_cast<std::size_t>(bytes / allowed) + 1;
    const double fewest = std::min(8.0 * team.threads, records / 2000 + 1);
    shards_ =
        static_cast<std::size_t>(std::clamp(records / passes_ / 16000, fewest, 2048 + fewest));
  }

  std::size_t passes() const { return passes_; }
  std::size_t shards_per_pass() const { return shards_; }

  // Calls visit(index within the pass, Shard&&, thread) for each shard of a pass.
  template <class Visit>
  void run(const Team& team, std::size_t pass, Visit&& visit) const {
    const std::size_t first = (team.rank * passes_ + pass) * shards_;
    const std::size_t total = team.ranks * passes_ * shards_;
    const std::size_t chunk = std::max<std::size_t>(256, space_.size / (16 * team.threads));
    const std::size_t chunks = chunk_count(space_.size, chunk), stride = shards_ + 16;
    // The low half of a key chooses the shard; these are the values of this pass.
    const auto edge = [&](std::size_t shard) { return ((Key{shard} << 32) + total - 1) / total; };
    const Key low = edge(first), width = edge(first + shards_) - low;
    const auto shard_of = [&](Key key) { return (std::uint32_t(key) * total >> 32) - first; };

    std::vector<std::size_t> cursors(chunks * stride), starts(shards_ + 1);
    parallel_ranges(team, space_.size, chunk, [&](std::size_t begin, std::size_t end, int) {
      std::size_t* count = &cursors[begin / chunk * stride];
      for_each_residue(begin, end, low, width,
                       [&](const Record& record) { ++count[shard_of(record.key)]; });
    });
    for (std::size_t shard = 0, used = 0; shard < shards_; starts[++shard] = used) {
      for (std::size_t c = 0; c < chunks; ++c)
        used += std::exchange(cursors[c * stride + shard], used);
    }
    const Buffer<Record> records(starts.back());
    parallel_ranges(team, space_.size, chunk, [&](std::size_t begin, std::size_t end, int) {
      std::size_t* cursor = &cursors[begin / chunk * stride];
      for_each_residue(begin, end, low, width, [&](const Record& record) {
        records[cursor[shard_of(record.key)]++] = record;
      });
    });
    parallel_for(team, shards_, [&](std::size_t shard, int thread) {
      visit(shard, group(&records[starts[shard]], starts[shard + 1] - starts[shard]), thread);
    });
  }

 private:
  struct Record {
    Key key;  // of the residue; the highest bit is Family::halved
    Member member;
  };

  // Visits the residues whose keys' low halves lie within `width` from `low`. They are picked out
  // without a branch, and only those are made into records.
  template <class Visit>
  void for_each_residue(std::size_t begin, std::size_t end, Key low, Key width,
                        Visit&& visit) const {
    constexpr std::size_t kEnough = 256;
    SpinorList occupied;
    Key own[kMaxSpinors], mirror[kMaxSpinors];
    std::uint32_t picked[kMaxSpinors + kEnough];  // two places among the electrons
    const bool mirrored = settings_.mirrored, two = settings_.removed == 2;
    for (auto k = begin; k < end; ++k) {
      const unsigned nelec = list_occupied(space_[k], space_.nword, occupied.data());
      Key own_all = 0, mirror_all = 0;
      for (unsigned x = 0; x < nelec; ++x) {
        own_all ^= own[x] = kSpinorKeys[occupied[x]];
        mirror_all ^= mirror[x] = kSpinorKeys[occupied[x] ^ mirrored];
      }
      std::size_t count = 0;
      for (unsigned y = 0; y < nelec; ++y) {
        const Key key = own_all ^ own[y], partner = mirror_all ^ mirror[y];
        const auto pick = [&](unsigned x, Key residue, Key image) {
          picked[count] = x << 16 | y;
          count += (std::uint32_t(residue) - low < width) & (residue <= image);
        };
        if (!two) pick(y, key, partner);
        for (unsigned x = 0; two && x < y; ++x) pick(x, key ^ own[x], partner ^ mirror[x]);
        if (count < kEnough && y + 1 < nelec) continue;
        for (std::size_t c = 0; c < count; ++c) {
          const unsigned first = picked[c] >> 16, second = picked[c] & 0xffff;
          const Key residue = own_all ^ own[second] ^ (two ? own[first] : 0);
          const Key image = mirror_all ^ mirror[second] ^ (two ? mirror[first] : 0);
          // Taking out places x < y gives the sign (-1)^(x + y + 1).
          const unsigned swap = (first ^ second) & (((first + second) & 1) - 1);
          const Spinor p = occupied[first ^ swap], q = two ? occupied[second ^ swap] : second & 1;
          const Key halved = Key(mirrored & (residue == image)) << 63;
          visit(Record{(residue << 1 >> 1) | halved, {static_cast<std::uint32_t>(k), p, q}});
        }
        count = 0;
      }
    }
  }

  bool same_residue(const Member& a, const Member& b) const {
    const Word *left = space_[a.determinant], *right = space_[b.determinant];
    const Word two = settings_.removed == 2;
    Word difference = 0;
    for (int w = 0; w < space_.nword; ++w) {
      const auto bit = [w](Spinor p) { return Word(p / 64 == w) << (p % 64); };
      difference |= left[w] ^ right[w] ^ bit(a.p) ^ bit(b.p) ^ (two * (bit(a.q) ^ bit(b.q)));
    }
    return !difference;
  }

  Shard group(const Record* records, std::size_t count) const {
    std::size_t mask = 63;
    while (mask < 3 * count) mask = 2 * mask + 1;
    // A family is known by its first record.
    std::vector<std::uint32_t> slots(mask + 1), head(count), sizes(count);
    for (std::uint32_t r = 0; r < count; ++r) {
      std::size_t place = (records[r].key >> 32) & mask;
      for (; slots[place]; place = (place + 1) & mask) {
        const Record& other = records[slots[place] - 1];
        if (other.key == records[r].key && same_residue(other.member, records[r].member)) break;
      }
      if (!slots[place]) slots[place] = r + 1;
      ++sizes[head[r] = slots[place] - 1];
    }
    // Families of one size are made neighbours, so that the loops over them are predicted.
    constexpr std::uint32_t kLargest = 32;
    std::vector<std::uint32_t> by_size[kLargest + 1];
    for (std::uint32_t r = 0; r < count; ++r) {
      if (sizes[r] >= settings_.smallest) by_size[std::min(sizes[r], kLargest)].push_back(r);
    }
    Shard shard;
    std::uint32_t used = 0;
    std::vector<std::uint32_t>& cursor = slots;
    std::fill_n(cursor.begin(), count, ~0u);
    for (const auto& heads : by_size) {
      for (const auto r : heads) {
        shard.families.push_back({sizes[r], static_cast<std::uint32_t>(records[r].key >> 63)});
        shard.couplings += std::size_t{sizes[r]} * (sizes[r] - 1) / 2;
        cursor[r] = std::exchange(used, used + sizes[r]);
      }
    }
    shard.families.shrink_to_fit();
    shard.members.resize(used + 1);
    for (std::uint32_t r = 0; r < count; ++r) {
      std::uint32_t& next = cursor[head[r]];
      shard.members[std::min(next, used)] = records[r].member;
      next += next < used;
    }
    shard.members.pop_back();
    return shard;
  }

  Determinants space_;
  ResidueSettings settings_;
  int nelec_;
  std::size_t passes_, shards_;
};

}  // namespace icipt2
