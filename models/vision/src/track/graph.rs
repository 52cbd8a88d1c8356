//! Felzenszwalb and Huttenlocher's graph segmentation, in nearly linear time: weights of 8 bits sort by counting.

struct Forest {
    parents: Vec<u32>,
    sizes: Vec<u32>,
}

impl Forest {
    fn root(&mut self, node: u32) -> usize {
        let mut node = node as usize;
        while self.parents[node] as usize != node {
            self.parents[node] = self.parents[self.parents[node] as usize];
            node = self.parents[node] as usize;
        }
        node
    }

    fn join(&mut self, a: usize, b: usize) -> usize {
        let (small, large) = if self.sizes[a] < self.sizes[b] { (a, b) } else { (b, a) };
        self.parents[small] = large as u32;
        self.sizes[large] += self.sizes[small];
        large
    }
}

/// Each pixel's region, named by one of its pixels. Two regions join across an edge that is no heavier than the
/// heaviest within each plus `scale` over its size. Regions below `smallest` then join their likest neighbour.
pub fn regions(levels: &[u8], columns: usize, scale: f32, smallest: u32) -> Vec<usize> {
    let edges = sorted_edges(levels, columns);
    let nodes = 0..levels.len() as u32;
    let mut forest = Forest { parents: nodes.clone().collect(), sizes: vec![1; levels.len()] };
    let (mut limits, mut borders) = (vec![scale; levels.len()], Vec::new());
    for (weight, ends) in edges {
        let (weight, [a, b]) = (f32::from(weight), ends.map(|end| forest.root(end)));
        if a != b && weight <= limits[a].min(limits[b]) {
            let root = forest.join(a, b);
            limits[root] = weight + scale / forest.sizes[root] as f32;
        } else if a != b {
            borders.push(ends);
        }
    }
    for ends in borders {
        let [a, b] = ends.map(|end| forest.root(end));
        if a != b && forest.sizes[a].min(forest.sizes[b]) < smallest {
            forest.join(a, b);
        }
    }
    nodes.map(|node| forest.root(node)).collect()
}

/// From each pixel to the right and downward, lightest first.
fn sorted_edges(levels: &[u8], columns: usize) -> Vec<(u8, [u32; 2])> {
    let mut edges = Vec::with_capacity(2 * levels.len());
    let edge = |a: usize, b: usize| (levels[a].abs_diff(levels[b]), [a as u32, b as u32]);
    for start in (0..levels.len()).step_by(columns) {
        edges.extend((start + 1..start + columns).map(|at| edge(at - 1, at)));
    }
    edges.extend((columns..levels.len()).map(|at| edge(at - columns, at)));
    let mut places = [0; 257];
    edges.iter().for_each(|(weight, _)| places[usize::from(*weight) + 1] += 1);
    (1..places.len()).for_each(|weight| places[weight] += places[weight - 1]);
    let mut sorted = edges.clone();
    for edge in edges {
        let place = &mut places[usize::from(edge.0)];
        sorted[*place] = edge;
        *place += 1;
    }
    sorted
}

#[cfg(test)]
mod tests {
    use super::regions;

    #[test]
    fn a_ramp_is_one_region_a_step_parts_two_and_a_speck_joins_its_neighbour() {
        let mut levels: Vec<u8> = (0..200).map(|at| if at % 20 < 10 { 3 * (at % 20) } else { 90 }).collect();
        levels[55] = 255;
        let found = regions(&levels, 20, 50.0, 4);
        assert_ne!(found[0], found[10]);
        assert!((0..200).all(|at| found[at] == found[at % 20 / 10 * 10]));
    }
}
