<!-- Franka Robotics FR3, to the flange. Its dimensions, masses, ranges and envelopes of speed are those of
     Franka Robotics' franka_description. The acceleration and jerk limits are those that Franka publishes. -->
<robot name="fr3" version="1.2">
  <link name="fr3_link0"><inertial><mass value="2.3966"/><origin xyz="-0.0172 0.0004 0.0745"/></inertial></link>
  <link name="fr3_link1"><inertial><mass value="2.927465"/><origin xyz="0 -0.018125 -0.038604"/></inertial></link>
  <link name="fr3_link2"><inertial><mass value="2.935537"/><origin xyz="0.003183 -0.074322 0.008815"/></inertial></link>
  <link name="fr3_link3"><inertial><mass value="2.244901"/><origin xyz="0.040702 -0.00482 -0.028973"/></inertial></link>
  <link name="fr3_link4"><inertial><mass value="2.615596"/><origin xyz="-0.04591 0.063049 -0.008519"/></inertial></link>
  <link name="fr3_link5"><inertial><mass value="2.327121"/><origin xyz="-0.001604 0.029254 -0.097297"/></inertial></link>
  <link name="fr3_link6"><inertial><mass value="1.817038"/><origin xyz="0.059713 -0.041029 -0.010169"/></inertial></link>
  <link name="fr3_link7"><inertial><mass value="0.627143"/><origin xyz="0.004523 0.008626 -0.016163"/></inertial></link>
  <link name="fr3_link8"/>
  <joint name="fr3_joint1" type="revolute">
    <parent link="fr3_link0"/><child link="fr3_link1"/>
    <origin xyz="0 0 0.333" rpy="0 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.7501" upper="2.7501" velocity="2.62" acceleration="10" jerk="5000" effort="87"/>
    <position_based_velocity_limits deceleration_limit="6" velocity_offset="0.3"/>
  </joint>
  <joint name="fr3_joint2" type="revolute">
    <parent link="fr3_link1"/><child link="fr3_link2"/>
    <origin xyz="0 0 0" rpy="-1.5707963267948966 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-1.7918" upper="1.7918" velocity="2.62" acceleration="10" jerk="5000" effort="87"/>
    <position_based_velocity_limits deceleration_limit="2.585" velocity_offset="0.2"/>
  </joint>
  <joint name="fr3_joint3" type="revolute">
    <parent link="fr3_link2"/><child link="fr3_link3"/>
    <origin xyz="0 -0.316 0" rpy="1.5707963267948966 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.9065" upper="2.9065" velocity="2.62" acceleration="10" jerk="5000" effort="87"/>
    <position_based_velocity_limits deceleration_limit="3.5" velocity_offset="0.2"/>
  </joint>
  <joint name="fr3_joint4" type="revolute">
    <parent link="fr3_link3"/><child link="fr3_link4"/>
    <origin xyz="0.0825 0 0" rpy="1.5707963267948966 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.0481" upper="-0.1458" velocity="2.62" acceleration="10" jerk="5000" effort="87"/>
    <position_based_velocity_limits deceleration_limit="4" velocity_offset="0.3"/>
  </joint>
  <joint name="fr3_joint5" type="revolute">
    <parent link="fr3_link4"/><child link="fr3_link5"/>
    <origin xyz="-0.0825 0.384 0" rpy="-1.5707963267948966 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-2.8101" upper="2.8101" velocity="5.26" acceleration="10" jerk="5000" effort="12"/>
    <position_based_velocity_limits deceleration_limit="17" velocity_offset="0.35"/>
  </joint>
  <joint name="fr3_joint6" type="revolute">
    <parent link="fr3_link5"/><child link="fr3_link6"/>
    <origin xyz="0 0 0" rpy="1.5707963267948966 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="0.54092" upper="4.5205" velocity="4.18" acceleration="10" jerk="5000" effort="12"/>
    <position_based_velocity_limits deceleration_limit="5.5" velocity_offset="0.35"/>
  </joint>
  <joint name="fr3_joint7" type="revolute">
    <parent link="fr3_link6"/><child link="fr3_link7"/>
    <origin xyz="0.088 0 0" rpy="1.5707963267948966 0 0"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3.0196" upper="3.0196" velocity="5.26" acceleration="10" jerk="5000" effort="12"/>
    <position_based_velocity_limits deceleration_limit="17" velocity_offset="0.35"/>
  </joint>
  <joint name="fr3_joint8" type="fixed">
    <parent link="fr3_link7"/><child link="fr3_link8"/>
    <origin xyz="0 0 0.107" rpy="0 0 0"/>
  </joint>
</robot>
