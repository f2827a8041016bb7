// The moments and costs of every level: the pilot's, smoothed, and extrapolated beyond it.
// An error here costs efficiency only, since every level can be drawn whatever the model says.
#pragma once

#include "plan/pilot.hpp"

namespace umc::plan {

struct LevelModel {
    // With the outputs weighted and summed. Those that start with "value" are of Y itself, and the
    // others of the difference that ends on this level.
    struct Entry {
        Level level = 0;
        double cost = 0, square = 0, mean = 0, variance = 0, kurtosis = 0;
        double value_cost = 0, value_variance = 0, value_kurtosis = 0;
        double correlation = 0;  // the typical one of this term with the finer ones
    };

    // `truncated` says that the levels are known to fall too slowly for an endless tail.
    LevelModel(const Pilot& pilot, Numbers output_weights, bool truncated = false);

    // Returns the model of a run that stops at this level.
    [[nodiscard]] LevelModel until(Level last) const;
    // Returns the entries from a base level on. With a stride of 2, each difference spans two.
    [[nodiscard]] std::vector<Entry> terms_from(Level base, Level stride) const;
    [[nodiscard]] Index index(Level level) const {
        return static_cast<Index>(level - levels[0].level);
    }
    // Returns E[difference^2] on a level past the pilot's.
    [[nodiscard]] double square_at(Level level) const {
        return levels[index(top)].square * std::exp2(-decay * (law.x(level) - law.x(top)));
    }

    const Facts* facts;
    CostLaw law;
    Numbers weights;
    Observed observed;
    std::optional<Rate> fit;
    std::vector<Entry> levels;
    Level top = 0;  // the deepest that the pilot drew
    std::optional<Level> max_level;
    double decay = 0;   // the rate of E[difference^2] past the top
    double needed = 0;  // the rate that a finite variance and cost call for
    double value_mean = 0;
    bool has_died_out = false;
    // Under a power law, differences that add up in step lose one power in their sum. Their means
    // can make them do so, and in the coupled sum their correlations can too.
    bool biased = false, coherent = false;
};

}  // namespace umc::plan
